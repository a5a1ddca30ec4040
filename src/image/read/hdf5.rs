//! HDF5, and with it netCDF-4 and MATLAB 7.3. A rank unpacks only the chunks that meet its share.

use super::{
    canvas::Canvas,
    choice,
    failure::{ReadResult, check_buffer, fail},
    layout::{Index, Layout},
    packing::{Packing, unpack_lzf},
    request::Order,
    source::Source,
    spacing::Spacing,
    values::{DataType, Number},
};
use hdf5_reader::{
    ByteOrder, Dataset, Datatype, FilterRegistry, H5Type, Hdf5File, OpenOptions, RangeRequestStorage, SliceInfo,
    SliceInfoElem, error::Error, group::Group,
};
use std::{collections::HashSet, io::Read, ops::Range, sync::Arc};

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// About so many values are read at a time, unless one row of chunks has more.
const BATCH: usize = 1 << 18;
/// The largest chunk that is unpacked, in bytes.
const LARGEST_CHUNK: usize = 1 << 30;
/// The registered numbers of the filters that the crate lacks.
const BZIP2: u16 = 307;
const LZF: u16 = 32000;
const ZSTD: u16 = 32015;

/// The signature may follow a block of the user's own, as it does in MATLAB's files.
pub(super) fn is_hdf5(head: &[u8]) -> bool {
    [0, 512, 1024, 2048].iter().any(|&at| head.get(at..).is_some_and(|rest| rest.starts_with(SIGNATURE)))
}

pub(super) fn read(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    read_dataset(source, canvas).map_err(|error| match error.downcast_ref() {
        Some(Error::UnsupportedFilter(name)) => {
            format!("its compression ({name}) is not supported: repack it with `h5repack -f GZIP=4 IN OUT.h5`").into()
        }
        Some(error) => {
            format!("the HDF5 file is truncated, damaged or of a kind that is not supported ({error})").into()
        }
        None => error,
    })
}

fn read_dataset(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let (window, is_matlab) = (source.seekable()?, source.head(6)? == b"MATLAB");
    let size = window.length;
    let storage = RangeRequestStorage::new(size, move |start, count| Ok(window.bytes_at(start, count)?));
    let options = OpenOptions::default().with_filter_registry(filters()).with_max_chunk_bytes(LARGEST_CHUNK);
    let file = Hdf5File::from_storage_with_options(Arc::new(storage), options)?;
    if file.superblock().eof_address > size {
        fail!("the HDF5 file is truncated: it has {size} of its {} bytes", file.superblock().eof_address);
    }
    let mut datasets = list(file.root_group()?)?;
    let sides = |dataset: &Dataset| dataset.shape().iter().rev().map(|&side| side as usize).collect();
    let arrays: Vec<_> = datasets.iter().map(|(name, dataset)| (name.clone(), sides(dataset))).collect();
    let chosen = choice::image(&arrays, canvas)?;
    let ((name, dataset), usual) =
        (datasets.swap_remove(chosen), if is_matlab { Order::MATLAB } else { Order::X_FASTEST });

    let layout = Layout::guess(&arrays[chosen].1, usual, canvas)?;
    let order = canvas.order(usual);
    let format = if is_matlab {
        format!("MATLAB {name}, {}", order.as_in_matlab())
    } else {
        format!("HDF5 {name}, {}", order.as_in_numpy())
    };
    canvas.begin(&format, layout.shape())?;
    canvas.file.spacing = spacing(&dataset, &layout);
    read_values(&dataset, &layout, size, canvas)
}

fn filters() -> FilterRegistry {
    let mut filters = FilterRegistry::new();
    filters.register(LZF, Box::new(|_, bytes, _| unpack_lzf(bytes).ok_or(Error::InvalidData("bad LZF".into()))));
    for (number, packing) in [(BZIP2, Packing::Bzip2), (ZSTD, Packing::Zstd)] {
        let unpack = move |bytes: &[u8]| {
            let mut chunk = Vec::new();
            packing.unpack(Box::new(bytes)).take(LARGEST_CHUNK as u64).read_to_end(&mut chunk).map(|_| chunk)
        };
        filters.register(number, Box::new(move |_, bytes, _| Ok(unpack(bytes)?)));
    }
    filters
}

/// The datasets of numbers in all groups, with their paths.
fn list(root: Group) -> ReadResult<Vec<(String, Dataset)>> {
    let (mut found, mut seen, mut groups) = (Vec::new(), HashSet::new(), vec![(String::new(), root)]);
    while let Some((path, group)) = groups.pop() {
        // Links may lead in a circle, and MATLAB keeps its own records in groups such as `#refs#`.
        if seen.insert(group.address()) && !path.starts_with('#') {
            let (inner, datasets) = group.members()?;
            let numeric = datasets.into_iter().filter(|dataset| data_type(dataset.dtype()).is_some());
            let new = numeric.filter(|dataset| seen.insert(dataset.address()));
            found.extend(new.map(|dataset| (format!("{path}{}", dataset.name()), dataset)));
            groups.extend(inner.into_iter().map(|group| (format!("{path}{}/", group.name()), group)));
        }
    }
    found.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(found)
}

/// h5py stores booleans as an enumeration, and PyTables as a bit field.
fn data_type(stored: &Datatype) -> Option<DataType> {
    let (number, size, byte_order) = match *stored {
        Datatype::Enum { ref base, .. } => return data_type(base),
        Datatype::FixedPoint { size, signed: true, byte_order } => (Number::Signed, size, byte_order),
        Datatype::FixedPoint { size, byte_order, .. } | Datatype::Bitfield { size, byte_order } => {
            (Number::Unsigned, size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => (Number::Float, size, byte_order),
        _ => return None,
    };
    DataType::new(number, size.into(), byte_order == ByteOrder::BigEndian)
}

/// HDF5 itself has no voxel size. This attribute is that of Fiji's and ilastik's files, with the slowest side first.
fn spacing(dataset: &Dataset, layout: &Layout) -> Option<Spacing> {
    let (attribute, mut stored) = (dataset.attribute("element_size_um").ok()?, Vec::new());
    data_type(&attribute.datatype)?.decode(&attribute.raw_data, &mut stored);
    let axes = layout.0.iter().filter_map(|(index, _)| if let Index::Along(axis) = index { Some(axis) } else { None });
    let mut sides: Vec<_> = axes.zip(stored.into_iter().rev()).collect();
    sides.sort_by_key(|&(axis, _)| axis);
    Spacing::new(sides.into_iter().map(|(_, side)| side).collect(), &["um"], "element_size_um")
}

/// Reads this rank's share in boxes of whole lines, which end where chunks do.
fn read_values(dataset: &Dataset, layout: &Layout, size: u64, canvas: &mut Canvas) -> ReadResult<()> {
    canvas.share_across(layout.slowest_axis());
    let (axes @ [along, middle, slowest], shape) = (layout.axes(), layout.shape());
    let mut chunk = [1; 3];
    for (&(index, _), &side) in layout.0.iter().rev().zip(&dataset.chunks().unwrap_or_default()) {
        if let Index::Along(axis) = index {
            chunk[axis] = (side as usize).max(1);
        }
    }
    let [line, rows, pages] = axes.map(|axis| canvas.wanted(axis).start..canvas.wanted(axis).end.min(shape[axis]));
    if line.is_empty() {
        return Ok(());
    }
    let height = chunk[middle] * (BATCH / line.len() / chunk[middle] / chunk[slowest]).max(1);
    // Chunks that were never written take no room, so a small file can be a large image, but not a vast one.
    check_buffer(layout.count()? / 64, size)?;
    let mut buffer = Vec::new();
    for (pages, rows) in
        cut(pages, chunk[slowest]).flat_map(|pages| cut(rows.clone(), height).map(move |rows| (pages.clone(), rows)))
    {
        let mut part = [0..1, 0..1, 0..1];
        (part[along], part[middle], part[slowest]) = (line.clone(), rows.clone(), pages.clone());
        let select = |&(index, _): &(Index, usize)| match index {
            Index::Along(axis) => {
                SliceInfoElem::Slice { start: part[axis].start as u64, end: part[axis].end as u64, step: 1 }
            }
            Index::At(value) => SliceInfoElem::Index(value as u64),
        };
        let values =
            dataset.read_slice::<Value>(&SliceInfo { selections: layout.0.iter().rev().map(select).collect() })?;
        let Some(values) = values.as_slice().filter(|values| values.len() == line.len() * rows.len() * pages.len())
        else {
            fail!("the HDF5 file is damaged");
        };
        for (index, stored) in values.chunks(line.len()).enumerate() {
            let mut start = [0; 3];
            (start[middle], start[slowest]) = (rows.start + index % rows.len(), pages.start + index / rows.len());
            canvas.line(start, along, shape[along], &mut buffer, |_, values| {
                values.extend(stored.iter().map(|value| value.0))
            });
        }
    }
    Ok(())
}

/// The parts of a range between the multiples of `step`.
fn cut(range: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    let parts = (range.start / step..range.end.div_ceil(step))
        .map(move |part| range.start.max(part * step)..range.end.min((part + 1) * step));
    parts.filter(|part| !part.is_empty())
}

/// A number of any stored type.
#[derive(Clone)]
struct Value(f64);

impl H5Type for Value {
    fn hdf5_type() -> Datatype {
        f64::hdf5_type()
    }

    fn element_size(stored: &Datatype) -> usize {
        data_type(stored).map_or(1, |data_type| data_type.bytes)
    }

    fn from_bytes(bytes: &[u8], stored: &Datatype) -> Result<Self, Error> {
        let value = Self::decode_vec(bytes, stored, 1).transpose()?.and_then(|mut values| values.pop());
        value.ok_or(Error::InvalidData("a value is not a number".into()))
    }

    fn decode_vec(bytes: &[u8], stored: &Datatype, _: usize) -> Option<Result<Vec<Self>, Error>> {
        let mut values = Vec::new();
        data_type(stored)?.decode(bytes, &mut values);
        Some(Ok(values.into_iter().map(Self).collect()))
    }
}
