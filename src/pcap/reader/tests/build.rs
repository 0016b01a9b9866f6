//! Builds captures byte by byte, sharing no code with the reader or the writer.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::Udp;

/// Microseconds since the epoch, and the bytes of a packet or frame.
pub type Packet = (u64, Vec<u8>);

impl Udp {
    /// The UDP header and the payload.
    pub fn segment(&self) -> Vec<u8> {
        let header = [self.src.port(), self.dst.port(), self.payload.len() as u16 + 8, 0];
        [header.map(u16::to_be_bytes).as_flattened(), &self.payload].concat()
    }

    pub fn packet(&self) -> Packet {
        self.ip(0, 0, &[], &self.segment())
    }

    pub fn packet_with_options(&self) -> Packet {
        self.ip(0, 0, &[1, 1, 1, 1, 0x94, 4, 0, 0], &self.segment())
    }

    /// Fragments that start `step` bytes apart, and overlap if `size` is more than that.
    pub fn fragments(&self, id: u16, step: usize, size: usize) -> Vec<Packet> {
        let segment = self.segment();
        let mut fragments = Vec::new();
        for start in (0..).step_by(step) {
            let end = segment.len().min(start + size);
            let more = end < segment.len();
            let field = u16::from(more) << 13 | (start / 8) as u16;
            fragments.push(self.ip(id, field, &[], &segment[start..end]));
            if !more {
                break;
            }
        }
        fragments
    }

    fn ip(&self, id: u16, fragment: u16, options: &[u8], body: &[u8]) -> Packet {
        let header = 20 + options.len() as u16;
        let words =
            [0x4000 | (header / 4) << 8, header + body.len() as u16, id, fragment, 0x4011, 0];
        let (src, dst) = (self.src.ip().octets(), self.dst.ip().octets());
        let fixed = words.map(u16::to_be_bytes);
        (self.micros, [fixed.as_flattened(), &src, &dst, options, body].concat())
    }
}

/// Each supported link layer: a name, its number, and the header before an IPv4 packet.
pub fn links() -> Vec<(&'static str, u16, Vec<u8>)> {
    let ethernet = |rest: &[u8]| [&[2; 12], rest].concat();
    vec![
        ("ethernet", 1, ethernet(&[8, 0])),
        ("vlan", 1, ethernet(&[0x81, 0, 0, 5, 8, 0])),
        ("stacked-vlan", 1, ethernet(&[0x88, 0xa8, 0, 7, 0x91, 0, 0, 6, 0x81, 0, 0, 5, 8, 0])),
        ("pppoe", 1, ethernet(&[0x88, 0x64, 0x11, 0, 0, 1, 0xff, 0xff, 0, 0x21])),
        ("sll", 113, vec![0, 0, 0, 1, 0, 6, 2, 2, 2, 2, 2, 2, 0, 0, 8, 0]),
        ("sll2", 276, vec![8, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 6, 2, 2, 2, 2, 2, 2, 0, 0]),
        ("raw-12", 12, vec![]),
        ("raw-14", 14, vec![]),
        ("raw", 101, vec![]),
        ("ipv4", 228, vec![]),
        ("null-little", 0, vec![2, 0, 0, 0]),
        ("null-big", 0, vec![0, 0, 0, 2]),
        ("loop", 108, vec![0, 0, 0, 2]),
    ]
}

/// Puts a link header before each packet, and pads short ones as Ethernet does.
pub fn framed(header: &[u8], packets: &[Packet]) -> Vec<Packet> {
    let frame = |(micros, packet): &Packet| {
        let padding = vec![0xee; 46_usize.saturating_sub(packet.len())];
        (*micros, [header, packet, &padding].concat())
    };
    packets.iter().map(frame).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[derive(Clone, Copy, Debug)]
pub enum Endian {
    Little,
    Big,
}

pub const MICRO: u32 = 0xa1b2_c3d4;
pub const NANO: u32 = 0xa1b2_3c4d;
pub const MODIFIED: u32 = 0xa1b2_cd34;

pub fn raw_pcap(packets: &[Packet]) -> Vec<u8> {
    Endian::Little.pcap(MICRO, 101, packets)
}

impl Endian {
    /// Numbers, each after its width in bytes.
    fn fields(self, fields: &[(usize, u64)]) -> Vec<u8> {
        let field = |&(width, value): &(usize, u64)| match self {
            Self::Little => value.to_le_bytes()[..width].to_vec(),
            Self::Big => value.to_be_bytes()[8 - width..].to_vec(),
        };
        fields.iter().flat_map(field).collect()
    }

    pub fn pcap(self, magic: u32, link: u16, frames: &[Packet]) -> Vec<u8> {
        let mut file =
            self.fields(&[(4, magic.into()), (2, 2), (2, 4), (8, 0), (4, 65535), (4, link.into())]);
        for (micros, frame) in frames {
            let fraction = micros % 1_000_000 * if magic == NANO { 1000 } else { 1 };
            let length = (4, frame.len() as u64);
            file.extend(self.fields(&[(4, micros / 1_000_000), (4, fraction), length, length]));
            if magic == MODIFIED {
                file.extend([0; 8]);
            }
            file.extend(frame);
        }
        file
    }

    pub fn block(self, kind: u64, fields: &[(usize, u64)], data: &[u8]) -> Vec<u8> {
        let mut body = [&self.fields(fields), data].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (4, body.len() as u64 + 12);
        [self.fields(&[(4, kind), length]), body, self.fields(&[length])].concat()
    }

    pub fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[(4, 0x1a2b_3c4d), (2, 1), (2, 0), (8, u64::MAX)], &[])
    }

    /// Its name is not UTF-8, as on Windows in many languages.
    pub fn interface(self, link: u16, snap_length: u64, resolution: u8, offset: i64) -> Vec<u8> {
        let fixed = [(2, link.into()), (2, 0), (4, snap_length)];
        let name = [(2, 2), (2, 1), (1, 0xe9), (3, 0)];
        let resolution = [(2, 9), (2, 1), (1, resolution.into()), (3, 0)];
        let offset = [(2, 14), (2, 8), (8, offset as u64), (4, 0)];
        self.block(1, &[&fixed[..], &name, &resolution, &offset].concat(), &[])
    }

    pub fn enhanced(self, interface: u64, ticks: u64, frame: &[u8]) -> Vec<u8> {
        let length = (4, frame.len() as u64);
        self.block(6, &[(4, interface), (4, ticks >> 32), (4, ticks), length, length], frame)
    }

    pub fn obsolete(self, interface: u64, ticks: u64, frame: &[u8]) -> Vec<u8> {
        let (length, drops) = ((4, frame.len() as u64), (2, 0xffff));
        self.block(2, &[(2, interface), drops, (4, ticks >> 32), (4, ticks), length, length], frame)
    }

    pub fn simple(self, frame: &[u8], snap_length: usize) -> Vec<u8> {
        self.block(3, &[(4, frame.len() as u64)], &frame[..frame.len().min(snap_length)])
    }

    /// A section that deals the packets out to an interface for each link layer, on various clocks.
    pub fn mixed_section(self, packets: &[Packet]) -> Vec<u8> {
        // Resolution as stored, ticks in a second, offset in seconds.
        let clocks: [(u8, u128, i64); 4] = [
            (6, 1_000_000, 0),
            (9, 1_000_000_000, -3600),
            (0x80 | 30, 1 << 30, 0),
            (7, 10_000_000, 1_700_000_000),
        ];
        let mut links = links();
        if let Self::Big = self {
            links.reverse();
        }
        let mut file = self.section();
        for ((_, link, _), (resolution, _, offset)) in links.iter().zip(clocks.iter().cycle()) {
            file.extend(self.interface(*link, 0, *resolution, *offset));
        }
        for (index, (micros, packet)) in packets.iter().enumerate() {
            let interface = index % links.len();
            let (_, rate, offset) = clocks[interface % clocks.len()];
            let micros = micros.strict_sub_signed(offset * 1_000_000);
            let ticks = (u128::from(micros) * rate).div_ceil(1_000_000) as u64;
            let frame = [&links[interface].2[..], packet].concat();
            let block = if index % 3 == 0 { Self::obsolete } else { Self::enhanced };
            file.extend(block(self, interface as u64, ticks, &frame));
        }
        file
    }
}
