//! Files with no header, or with one to skip: binary with x fastest, or Palabos text with z fastest.

use super::{
    array::Array,
    canvas::Canvas,
    failure::{ReadResult, fail},
    layout::Layout,
    request::{Order, Request},
    scramble,
    source::Source,
    values::DataType,
};
use crate::image::shape_text;

/// The shape and type that the flags give a file, or else its name.
pub(super) fn declared(source: &Source, request: &Request) -> Option<([usize; 3], DataType)> {
    if let Some(shape) = request.shape {
        return Some((shape, request.data_type.unwrap_or(DataType::U8)));
    }
    let name = source.file_name().to_lowercase().replace('×', "x");
    let data_type = request.data_type.or_else(|| type_in_name(&name)).unwrap_or(DataType::U8);
    let fits = |&shape: &[usize; 3]| Some(size_of(shape, data_type, request)) == source.size();
    // Numbers that only dashes part may be a date, so those must fit the file's size.
    let parted = ['x', '_', '-'].into_iter().flat_map(|mark| shapes_in_name(&name, mark)).find(fits);
    parted.or_else(|| shapes_in_name(&name, 'x').next()).map(|shape| (shape, data_type))
}

/// The bytes in a raw file, with the header that the user gave.
pub(super) fn size_of(shape: [usize; 3], data_type: DataType, request: &Request) -> u64 {
    let values = shape.iter().fold(data_type.bytes as u64, |size, &side| size.saturating_mul(side as u64));
    values.saturating_add(request.skip.unwrap_or(0))
}

/// Every three numbers in a row that `mark` parts, and with an `x` also two.
fn shapes_in_name(name: &str, mark: char) -> impl Iterator<Item = [usize; 3]> {
    name.split(move |letter: char| !letter.is_ascii_digit() && letter != mark).flat_map(move |word| {
        let sides: Vec<usize> = word.split(mark).filter_map(|side| side.parse().ok()).collect();
        match sides[..] {
            [nx, ny] if mark == 'x' => vec![[nx, ny, 1]],
            _ => sides.windows(3).map(|sides| [sides[0], sides[1], sides[2]]).collect(),
        }
    })
}

/// A word such as `uint16`, `f32be` or `16bit`.
fn type_in_name(name: &str) -> Option<DataType> {
    name.split(|letter: char| !letter.is_ascii_alphanumeric()).find_map(|word| {
        match word.trim_end_matches('s').strip_suffix("bit") {
            Some(bits @ ("8" | "16")) => format!("u{bits}").parse().ok(),
            _ if word.starts_with(char::is_alphabetic) && word.contains(char::is_numeric) => word.parse().ok(),
            _ => None,
        }
    })
}

pub(super) fn read(source: &Source, is_text: bool, canvas: &mut Canvas) -> ReadResult<()> {
    let request = canvas.request;
    let Some((mut shape, data_type)) = declared(source, request) else {
        if is_text {
            fail!("Palabos text does not say its shape: add --shape NXxNYxNZ");
        }
        let side = source.size().map_or(0, |size| (size as f64).cbrt().round() as u64);
        let cube = format!(" (its size suggests --shape {side}x{side}x{side})");
        let hint = if Some(side.pow(3)) == source.size() { &cube } else { "" };
        fail!("it has no header of a known format: if it is raw, add --shape NXxNYxNZ and --dtype{hint}");
    };
    if request.shape.is_none() {
        canvas.file.note(format!("the shape {} is taken from the file's name, as NXxNYxNZ", shape_text(shape)));
    }
    if canvas.slice.is_some_and(|(_, count)| shape[2] == count) {
        shape[2] = 1;
    }
    let order = canvas.order(if is_text { Order::Z_FASTEST } else { Order::X_FASTEST });
    let (array, skip) = (Array::new(Layout::new(shape, order), data_type), request.skip.unwrap_or(0));
    let format = match (is_text, order) {
        (true, Order::Z_FASTEST) => "Palabos text, z fastest".into(),
        (true, _) => format!("text, {order}"),
        (false, Order::X_FASTEST) => format!("raw {data_type}"),
        (false, _) => format!("raw {data_type}, {order}"),
    };
    canvas.begin(&format, shape)?;
    let mut data = source.stream()?;
    data.pass_over(skip)?;
    if is_text {
        array.read_text(data, canvas)?;
    } else {
        let size = source.size().map(|size| size.saturating_sub(skip));
        array.read_all(data, size, canvas).map_err(|error| {
            let has_header = error.to_string().contains("header");
            format!(
                "{error}; check --shape and --dtype{}",
                if has_header { ", or pass over a header with --skip BYTES" } else { "" }
            )
        })?;
    }
    if canvas.is_first_rank() && canvas.slice.is_none_or(|(index, _)| index == 0) {
        let values = scramble::Values::of(source, skip, Some(data_type).filter(|_| !is_text), array.layout.count()?)?;
        scramble::warning(&values, shape, order).into_iter().for_each(|warning| canvas.file.warn(warning));
    }
    Ok(())
}
