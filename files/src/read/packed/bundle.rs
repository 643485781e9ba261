//! Named arrays in one file. One holds the vectors, and each with a value for every row is a column.

use anyhow::{Context, Result, bail, ensure};
use kithdb::limits;
use npyz::{Endianness, TypeChar, TypeStr};

use super::Element;
use super::matrix::{Array, Matrix, Type};
use crate::phrases::listed;
use crate::read::table::{self, Cell, Cells, Columns, Table, names};
use crate::read::{Hints, Reader, RowReader, Source};

pub(in crate::read) fn open(
    mut arrays: Vec<String>,
    mut open_array: impl FnMut(&str) -> Result<(Array, Source)>,
    hints: &Hints,
) -> Result<Reader> {
    arrays.retain(|name| !hints.ignore_column.contains(name));
    let about = |name: &str| format!("its array {name:?} (which --ignore-column leaves out)");
    let shape = |name: &String| Ok(open_array(name).with_context(|| about(name))?.0.shape);
    let shapes: Vec<_> = arrays.iter().map(shape).collect::<Result<_>>()?;
    let chosen = choose(&arrays, &shapes, hints)?;
    let (array, source) = open_array(&arrays[chosen])?;
    let vectors = Matrix::open(source, &array, hints)
        .with_context(|| format!("its array {:?}", arrays[chosen]))?;
    let layout = vectors.layout();

    let mut columns = Columns::named(vec![arrays[chosen].clone()]);
    (columns.rows, columns.dim) = (layout.rows, Some(layout.dim));
    let (mut others, mut left_out) = (Vec::new(), Vec::new());
    for (name, shape) in arrays.iter().zip(&shapes).filter(|(name, _)| **name != arrays[chosen]) {
        let fits = matches!(**shape, [rows] | [rows, 1] if Some(rows) == layout.rows);
        if fits && !hints.vectors_only {
            let (array, source) = open_array(name)?;
            others.push(Scalars::open(array.element, source).with_context(|| about(name))?);
            columns.names.push(name.clone());
        } else {
            ensure!(
                !names::is_key(name) || hints.key_column.is_some() || hints.vectors_only,
                "{} has the shape {shape:?}, which is not one key for each vector",
                about(name)
            );
            left_out.push(name.clone());
        }
    }
    columns.notes.extend((!left_out.is_empty()).then(|| format!("left out {}", listed(&left_out))));
    let hints = Hints { vector_column: Some(arrays[chosen].clone()), ..hints.clone() };
    table::open(Bundle { columns, vectors, others }, &hints)
}

fn choose(arrays: &[String], shapes: &[Vec<u64>], hints: &Hints) -> Result<usize> {
    if let Some(wanted) = &hints.vector_column {
        return names::find(arrays, wanted);
    }
    let is_matrix = |&at: &usize| matches!(*shapes[at], [_, .., dim] if dim > 1);
    match (0..arrays.len()).filter(is_matrix).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        [] if arrays.len() == 1 => Ok(0),
        [] if arrays.is_empty() => bail!("it holds no array"),
        _ => {
            bail!("it holds {}; name the one with the vectors with --vector-column", listed(arrays))
        }
    }
}

struct Bundle {
    columns: Columns,
    vectors: Matrix,
    others: Vec<Scalars>,
}

impl Table for Bundle {
    fn columns(&mut self) -> &mut Columns {
        &mut self.columns
    }

    fn next_cells(&mut self) -> Result<Option<Cells>> {
        let Some(row) = self.vectors.next_row()? else {
            // An archive's checksums are compared at the end of each array.
            for other in &mut self.others {
                ensure!(other.source.is_at_end()?, "an array is longer than its header says");
            }
            return Ok(None);
        };
        let cells = [Ok(Cell::Vector(row.vector))].into_iter();
        let cells = cells.chain(self.others.iter_mut().map(Scalars::next));
        cells.enumerate().map(|(column, cell)| Ok((column, cell?))).collect::<Result<_>>().map(Some)
    }
}

type Decode = Box<dyn Fn(&[u8]) -> Result<Cell>>;

/// An array of single values. Integers keep every digit.
struct Scalars {
    source: Source,
    packed: Vec<u8>,
    decode: Decode,
}

impl Scalars {
    fn open(element: Type, source: Source) -> Result<Self> {
        let (bytes, decode) = match element {
            Type::Numpy(name) => Self::numpy(&name)?,
            Type::Bf16 => Self::float(Element::bf16()?),
            Type::Unknown(name) => bail!("its elements have the type {name}, which is not read"),
        };
        Ok(Self { source, packed: vec![0; bytes], decode })
    }

    fn float(element: Element) -> (usize, Decode) {
        (element.bytes, Box::new(move |packed| Ok(Cell::F32(element.decode(packed)?[0]))))
    }

    fn numpy(name: &TypeStr) -> Result<(usize, Decode)> {
        let (size, is_big) = (name.size_field(), name.endianness() == Endianness::Big);
        ensure!(size <= limits::METADATA_BYTES as u64, "its elements, {name}, are too long");
        let size = size as usize;
        let bits = move |packed: &[u8]| {
            let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            if is_big { packed.iter().fold(0, push) } else { packed.iter().rfold(0, push) }
        };
        let text = |text: Option<String>| {
            let text = text.context("a string in one of its arrays is not Unicode")?;
            Ok(Cell::Text(text.trim_end_matches('\0').to_owned()))
        };
        let decode: Decode = match (name.type_char(), size) {
            (TypeChar::Bool, 1) => Box::new(|it| Ok(Cell::Json((it[0] != 0).to_string()))),
            (TypeChar::Uint, 1..=8) => Box::new(move |it| Ok(Cell::Json(bits(it).to_string()))),
            (TypeChar::Int, 1..=8) => Box::new(move |it| {
                let spare = 64 - 8 * size;
                Ok(Cell::Json(((bits(it) << spare) as i64 >> spare).to_string()))
            }),
            (TypeChar::Float, 8) => Box::new(move |it| Ok(Cell::F64(f64::from_bits(bits(it))))),
            (TypeChar::ByteStr, _) => Box::new(move |it| text(String::from_utf8(it.to_vec()).ok())),
            (TypeChar::UnicodeStr, _) => {
                let decode = move |it: &[u8]| {
                    text(it.chunks(4).map(|unit| char::from_u32(bits(unit) as u32)).collect())
                };
                return Ok((4 * size, Box::new(decode)));
            }
            (TypeChar::Object, _) => {
                bail!(
                    "it is an object array, which is a pickle and unsafe to load; save array.astype(str)"
                )
            }
            _ => return Ok(Self::float(Element::new(name)?)),
        };
        Ok((size, decode))
    }

    fn next(&mut self) -> Result<Cell> {
        self.source.fill(&mut self.packed)?;
        (self.decode)(&self.packed)
    }
}
