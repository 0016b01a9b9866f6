//! A drawing as a PDF of one page, with the glyphs that it uses embedded.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use pdf_writer::types::{CidFontType, FontFlags, LineJoinStyle, SystemInfo, UnicodeCmap};
use pdf_writer::{Content, Finish, Name, Pdf, Rect, Ref, Str, TextStr};
use subsetter::GlyphRemapper;
use ttf_parser::GlyphId;

use super::drawing::{Anchor, Colour, Drawing, Position, Shape, Text};
use super::font::{self, FACE};

const INFO: Ref = Ref::new(1);
const CATALOG: Ref = Ref::new(2);
const PAGES: Ref = Ref::new(3);
const PAGE: Ref = Ref::new(4);
const CONTENT: Ref = Ref::new(5);
const FONT: Ref = Ref::new(6);
const CID_FONT: Ref = Ref::new(7);
const DESCRIPTOR: Ref = Ref::new(8);
const FONT_FILE: Ref = Ref::new(9);
const TO_UNICODE: Ref = Ref::new(10);

const FONT_KEY: Name = Name(b"F");
const IDENTITY: SystemInfo =
    SystemInfo { registry: Str(b"Adobe"), ordering: Str(b"Identity"), supplement: 0 };

/// Whether a file that starts like this was written here. A paper that includes such a figure
/// may name its producer too, but not in its first object.
pub fn is_our_pdf(head: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&head[..head.len().min(64)]);
    start.starts_with("%PDF") && start.contains("/Producer (kadscope")
}

pub fn render(drawing: &Drawing) -> Result<Vec<u8>> {
    let mut canvas =
        Canvas { content: Content::new(), height: drawing.height, glyphs: Glyphs::default() };
    canvas.content.set_line_join(LineJoinStyle::RoundJoin);
    drawing.shapes.iter().for_each(|shape| canvas.draw(shape));

    let mut pdf = Pdf::new();
    // pdfLaTeX warns of figures in a later version than its own.
    pdf.set_version(1, 4);
    (pdf.document_info(INFO))
        .producer(TextStr(concat!("kadscope ", env!("CARGO_PKG_VERSION"))))
        .subject(TextStr(&drawing.sources));
    pdf.catalog(CATALOG).pages(PAGES);
    pdf.pages(PAGES).kids([PAGE]).count(1);
    let mut page = pdf.page(PAGE);
    page.parent(PAGES).contents(CONTENT);
    page.media_box(Rect::new(0.0, 0.0, drawing.width as f32, drawing.height as f32));
    page.resources().fonts().pair(FONT_KEY, FONT);
    page.finish();
    pdf.stream(CONTENT, &canvas.content.finish());
    canvas.glyphs.embed(&mut pdf)?;
    Ok(pdf.finish())
}

struct Canvas {
    content: Content,
    height: f64,
    glyphs: Glyphs,
}

impl Canvas {
    fn draw(&mut self, shape: &Shape) {
        match shape {
            Shape::Line { points, colour, width, dashes } if points.len() > 1 => {
                let [red, green, blue] = on_white(*colour, 1.0);
                self.content.set_stroke_rgb(red, green, blue).set_line_width(*width as f32);
                self.content.set_dash_pattern(dashes.iter().map(|&length| length as f32), 0.0);
                self.trace(points);
                self.content.stroke();
            }
            Shape::Line { .. } => {}
            Shape::Area { corners, colour, opacity } => {
                self.fill_with(*colour, *opacity);
                self.trace(corners);
                self.content.fill_nonzero();
            }
            Shape::Text(text) => self.write(text),
        }
    }

    fn write(&mut self, Text { text, at: (x, y), size, colour, anchor }: &Text) {
        let width = font::width(text) * size;
        let (x, y) = self.upwards(match anchor {
            Anchor::Start => (*x, *y),
            Anchor::Middle => (x - width / 2.0, *y),
            Anchor::End => (x - width, *y),
            Anchor::Upwards => (*x, y + width / 2.0),
        });
        let (cos, sin) = if *anchor == Anchor::Upwards { (0.0, 1.0) } else { (1.0, 0.0) };
        let codes: Vec<_> =
            text.chars().flat_map(|it| self.glyphs.code(it).to_be_bytes()).collect();
        self.fill_with(*colour, 1.0);
        self.content.begin_text().set_font(FONT_KEY, *size as f32);
        self.content.set_text_matrix([cos, sin, -sin, cos, x, y]).show(Str(&codes)).end_text();
    }

    fn fill_with(&mut self, colour: Colour, opacity: f64) {
        let [red, green, blue] = on_white(colour, opacity);
        self.content.set_fill_rgb(red, green, blue);
    }

    fn trace(&mut self, points: &[Position]) {
        for (position, &point) in points.iter().enumerate() {
            let (x, y) = self.upwards(point);
            if position == 0 {
                self.content.move_to(x, y);
            } else {
                self.content.line_to(x, y);
            }
        }
        if points.first() == points.last() {
            self.content.close_path();
        }
    }

    /// PDF counts from the bottom of the page.
    fn upwards(&self, (x, y): Position) -> (f32, f32) {
        let rounded = |points: f64| (points * 100.0).round() as f32 / 100.0;
        (rounded(x), rounded(self.height - y))
    }
}

/// Publishers refuse transparency, so a colour is mixed with the paper's.
fn on_white(Colour(rgb): Colour, opacity: f64) -> [f32; 3] {
    let [_, channels @ ..] = rgb.to_be_bytes();
    channels.map(|channel| (1.0 - opacity * (1.0 - f64::from(channel) / 255.0)) as f32)
}

/// The glyphs in use, under their codes in the embedded subset.
#[derive(Default)]
struct Glyphs {
    codes: GlyphRemapper,
    characters: BTreeMap<u16, char>,
}

impl Glyphs {
    fn code(&mut self, character: char) -> u16 {
        let (GlyphId(glyph), character) = font::glyph(character);
        let code = self.codes.remap(glyph);
        self.characters.insert(code, character);
        code
    }

    fn embed(&self, pdf: &mut Pdf) -> Result<()> {
        let name = format!("{}+{}", self.subset_tag(), font::NAME);
        let name = Name(name.as_bytes());
        (pdf.type0_font(FONT).base_font(name))
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(CID_FONT)
            .to_unicode(TO_UNICODE);
        let width = |glyph| (1000.0 * font::advance(GlyphId(glyph))) as f32;
        (pdf.cid_font(CID_FONT).subtype(CidFontType::Type2).base_font(name))
            .system_info(IDENTITY)
            .font_descriptor(DESCRIPTOR)
            .cid_to_gid_map_predefined(Name(b"Identity"))
            .widths()
            .consecutive(0, self.codes.remapped_gids().map(width));

        let scaled = |units: i16| 1000.0 * f32::from(units) / f32::from(FACE.units_per_em());
        let ttf_parser::Rect { x_min, y_min, x_max, y_max } = FACE.global_bounding_box();
        (pdf.font_descriptor(DESCRIPTOR).name(name))
            .flags(FontFlags::SYMBOLIC)
            .bbox(Rect::new(scaled(x_min), scaled(y_min), scaled(x_max), scaled(y_max)))
            .italic_angle(0.0)
            .ascent(scaled(FACE.ascender()))
            .descent(scaled(FACE.descender()))
            .cap_height(scaled(FACE.capital_height().unwrap_or(FACE.ascender())))
            // Required, but used only to replace a font that is not embedded.
            .stem_v(80.0)
            .font_file2(FONT_FILE);
        let subset = subsetter::subset(FACE.raw_face().data, 0, &self.codes)
            .map_err(|error| anyhow!("cannot embed the font: {error}"))?;
        pdf.stream(FONT_FILE, &subset).pair(Name(b"Length1"), subset.len() as i32);

        let mut characters = UnicodeCmap::new(Name(b"Custom"), IDENTITY);
        self.characters.iter().for_each(|(&code, &character)| characters.pair(code, character));
        pdf.cmap(TO_UNICODE, &characters.finish());
        Ok(())
    }

    /// Six capitals. They must differ between the figures of a paper, or their subsets get mixed up.
    fn subset_tag(&self) -> String {
        let glyphs: Vec<_> = self.codes.remapped_gids().flat_map(u16::to_be_bytes).collect();
        let hash = siphasher::sip::SipHasher::new().hash(&glyphs).to_le_bytes();
        hash[..6].iter().map(|byte| char::from(b'A' + byte % 26)).collect()
    }
}
