//! Rows as Parquet, a bounded group at a time.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use parquet::basic::Compression;
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;

use super::{Column, Kind, Sink, Value};
use crate::store::Provenance;

pub const ROWS_PER_GROUP: usize = 1 << 17;

pub struct ParquetSink<W: Write + Send> {
    file: SerializedFileWriter<W>,
    columns: Vec<Column>,
    group: Vec<Chunk>,
}

impl<W: Write + Send> ParquetSink<W> {
    pub fn new(out: W, columns: &[Column], provenance: &Provenance) -> Result<Self> {
        let fields: String = columns.iter().map(field).collect();
        let schema = parse_message_type(&format!("message kadscope {{ {fields} }}"))?;
        let provenance = serde_json::to_string(&provenance.masked())?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_key_value_metadata(Some(vec![KeyValue::new("provenance".into(), provenance)]))
            .build();
        let file = SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?;
        let group = columns.iter().map(|_| Chunk::default()).collect();
        Ok(Self { file, columns: columns.into(), group })
    }

    fn rows_held(&self) -> usize {
        self.group[0].present.len()
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for (chunk, &(_, kind)) in self.group.iter_mut().zip(&self.columns) {
            let column = group.next_column()?.expect("the schema was made from these columns");
            std::mem::take(chunk).write(kind, column)?;
        }
        group.close()?;
        Ok(())
    }
}

impl<W: Write + Send> Sink for ParquetSink<W> {
    fn row(&mut self, values: &[Value]) -> Result<()> {
        for (chunk, &value) in self.group.iter_mut().zip(values) {
            chunk.push(value);
        }
        if self.rows_held() == ROWS_PER_GROUP {
            self.write_group()?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        if self.rows_held() > 0 {
            self.write_group()?;
        }
        self.file.close()?;
        Ok(())
    }
}

fn field(&(name, kind): &Column) -> String {
    match kind {
        Kind::Text => format!("optional binary {name} (STRING);"),
        Kind::Integer => format!("optional int64 {name};"),
        Kind::Float => format!("optional double {name};"),
        Kind::Flag => format!("optional boolean {name};"),
        Kind::Time => format!("optional int64 {name} (TIMESTAMP(MILLIS,true));"),
    }
}

/// One column of the current group. Only the vectors of its kind fill up.
#[derive(Default)]
struct Chunk {
    /// Parquet's definition levels: 1 for a value, 0 for a null.
    present: Vec<i16>,
    text: Vec<u8>,
    spans: Vec<Range<usize>>,
    integers: Vec<i64>,
    floats: Vec<f64>,
    flags: Vec<bool>,
}

impl Chunk {
    fn push(&mut self, value: Value) {
        self.present.push(i16::from(!matches!(value, Value::Null)));
        match value {
            Value::Null => {}
            Value::Text(text) | Value::FreeText(text) => {
                self.spans.push(self.text.len()..self.text.len() + text.len());
                self.text.extend_from_slice(text.as_bytes());
            }
            Value::Integer(number) => self.integers.push(number.into()),
            Value::Time(time) => self.integers.push(time.as_millis() as i64),
            Value::Float(number) => self.floats.push(number),
            Value::Flag(flag) => self.flags.push(flag),
        }
    }

    fn write(self, kind: Kind, mut column: SerializedColumnWriter) -> Result<()> {
        let present = Some(&self.present[..]);
        match kind {
            Kind::Text => {
                let all = ByteArray::from(self.text);
                let texts: Vec<_> =
                    self.spans.iter().map(|span| all.slice(span.start, span.len())).collect();
                column.typed::<ByteArrayType>().write_batch(&texts, present, None)
            }
            Kind::Integer | Kind::Time => {
                column.typed::<Int64Type>().write_batch(&self.integers, present, None)
            }
            Kind::Float => column.typed::<DoubleType>().write_batch(&self.floats, present, None),
            Kind::Flag => column.typed::<BoolType>().write_batch(&self.flags, present, None),
        }?;
        Ok(column.close()?)
    }
}
