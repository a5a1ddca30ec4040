//! Several files together, in a folder or an archive: slices, a header with its data, or a choice of images.

use super::{
    canvas::Canvas,
    failure::{ReadResult, fail},
    foreign,
    format::Format,
    nifti,
    source::Source,
};
use std::{collections::HashMap, path::Path};

/// So many files of a numbered series are opened to tell what the series is.
const MOST_OPENED: usize = 9;

/// One file, or slices in natural order.
pub(super) fn choose<'a>(members: &'a [Source], canvas: &mut Canvas) -> ReadResult<Vec<&'a Source>> {
    if let Some(store) = members.iter().filter_map(foreign::by_name).find(|&(name, _)| name == "Zarr") {
        fail!("{}", foreign::refusal(store));
    }
    let is_litter = |member: &&Source| member.file_name().starts_with('.') || member.name.contains("__MACOSX");
    let mut files: Vec<&Source> = members.iter().filter(|member| !is_litter(member)).collect();
    files.sort_by_cached_key(|file| natural_key(&file.name));
    let wanted = canvas.request.member.as_deref();
    if let Some(wanted) = wanted {
        let is_named = |name: &str| name == wanted || name.strip_suffix(".npy") == Some(wanted);
        let is_inside = |file: &Source| Path::new(&file.name).parent().is_some_and(|folder| folder.ends_with(wanted));
        let named: Vec<_> = files
            .iter()
            .copied()
            .filter(|file| is_named(&file.name) || is_named(file.file_name()) || is_inside(file))
            .collect();
        let series: Vec<_> = files.iter().copied().filter(|file| file.file_name().starts_with(wanted)).collect();
        match named.is_empty() {
            false => files = named,
            true if !series.is_empty() => files = series,
            true if files.len() > 1 => fail!("it has no member {wanted}: choose one of {}", listing(&files)),
            true => {}
        }
    }
    // The values of a NIfTI pair are read through its header.
    let has_header = |file: &Source| {
        nifti::header_name(file).is_some_and(|name| files.iter().any(|other| other.file_name().starts_with(&name)))
    };
    if canvas.request.shape.is_none() {
        files = files.iter().copied().filter(|file| !has_header(file)).collect();
    }
    if files.len() <= 1 {
        return if files.is_empty() { fail!("it holds no files") } else { Ok(files) };
    }
    let (mut formats, mut seen) = (Vec::new(), HashMap::new());
    for &file in &files {
        if *seen.entry(pattern(file)).and_modify(|count| *count += 1).or_insert(1) <= MOST_OPENED {
            let format = Format::of(file, canvas.request).map_err(|error| format!("{}: {error}", file.file_name()))?;
            formats.push((file, format));
        }
    }
    let having = |test: fn(Format) -> bool| -> Vec<&Source> {
        formats.iter().filter(|&&(_, format)| test(format)).map(|&(file, _)| file).collect()
    };
    // A scan's folder may hold a photograph or a file of settings, so those formats count only if no other is there.
    let mut choices = vec![having(Format::is_header), having(Format::is_image)];
    if canvas.request.shape.is_none() {
        choices.push(having(|format| {
            !matches!(format, Format::Raw | Format::Numbers | Format::Empty | Format::Foreign(_))
        }));
    }
    let has_header = !choices[0].is_empty();
    let mut images = choices.into_iter().find(|files| !files.is_empty()).unwrap_or_default();
    if images.is_empty() || canvas.request.data_type.is_some() && !has_header {
        let is_prose =
            |file: &Source| ["readme", "licen"].iter().any(|word| file.file_name().to_lowercase().starts_with(word));
        images = files.iter().copied().filter(|file| !is_prose(file)).collect();
    }
    let mut patterns = HashMap::new();
    images.iter().for_each(|file| *patterns.entry(pattern(file)).or_insert(0) += 1);
    // Scanners leave a preview or two beside their slices.
    if patterns.values().any(|&count| count > 2) {
        patterns.retain(|_, count| *count > 1);
    }
    // A damaged slice has no format, but must not be passed over.
    let (slices, others): (Vec<&Source>, Vec<_>) = files.iter().partition(|file| patterns.contains_key(&pattern(file)));
    if patterns.len() != 1 || slices.len() > 1 && slices.iter().all(|file| file.file_name().starts_with("arr_")) {
        let names = listing(if images.is_empty() { &files } else { &images });
        fail!("it holds several images that are not one numbered series: choose with --member one of {names}");
    }
    if slices.len() > 1 {
        if !others.is_empty() {
            canvas.file.note(format!("not read as slices: {}", listing(&others)));
        }
        let numbers: Vec<_> = slices.iter().filter_map(|file| last_number(file.file_name())).collect();
        let step = numbers.windows(2).map(|pair| pair[1].abs_diff(pair[0])).min();
        if let Some(pair) = numbers.windows(2).find(|pair| Some(pair[1].abs_diff(pair[0])) != step) {
            canvas.file.note(format!("the slices' numbers jump from {} to {}: is one missing?", pair[0], pair[1]));
        }
    }
    Ok(slices)
}

/// What the slices of one series share: their folder, and their name without its digits.
fn pattern(file: &Source) -> (&str, String) {
    let (folder, name) = file.name.split_at(file.name.len() - file.file_name().len());
    (folder, name.to_lowercase().replace(|letter: char| letter.is_ascii_digit(), "").replace(".tiff", ".tif"))
}

/// Orders `slice2` before `slice10`.
fn natural_key(name: &str) -> Vec<(usize, Vec<u8>)> {
    let name = name.to_lowercase();
    let parts = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let key = |part: &[u8]| {
        let digits: Vec<u8> = part.iter().copied().skip_while(|&digit| digit == b'0').collect();
        if part[0].is_ascii_digit() { (digits.len(), digits) } else { (usize::MAX, part.into()) }
    };
    parts.map(key).collect()
}

fn last_number(name: &str) -> Option<u64> {
    name.rsplit(|letter: char| !letter.is_ascii_digit()).find_map(|digits| digits.parse().ok())
}

fn listing(files: &[&Source]) -> String {
    let names: Vec<_> = files.iter().take(8).map(|file| file.name.strip_suffix(".npy").unwrap_or(&file.name)).collect();
    names.join(", ") + if files.len() > names.len() { ", ..." } else { "" }
}
