//! Which of a file's arrays is the image.

use super::{
    canvas::Canvas,
    failure::{ReadResult, fail},
    request::Request,
};

/// The place of the only array, or of the one that the user named by its path or by the end of that.
pub(super) fn array(names: &[String], request: &Request) -> ReadResult<usize> {
    let wanted = request.member.as_deref().unwrap_or_default().trim_start_matches('/');
    let exact = names.iter().position(|name| name == wanted).filter(|_| request.member.is_some());
    let endings: Vec<_> = (0..names.len()).filter(|&at| names[at].ends_with(&format!("/{wanted}"))).collect();
    match (exact, &endings[..], names) {
        (Some(chosen), ..) | (_, &[chosen], _) => Ok(chosen),
        (.., []) => fail!("it has no array that could be an image, or is truncated"),
        (.., [_]) => Ok(0),
        _ => fail!("it has several arrays: choose with --member one of {}", names.join(", ")),
    }
}

/// The same among named arrays with the given sides. Numbers and lists are no images, and tables yield to a volume.
pub(super) fn image(arrays: &[(String, Vec<usize>)], canvas: &mut Canvas) -> ReadResult<usize> {
    let having = |least: usize| -> Vec<usize> {
        (0..arrays.len()).filter(|&at| arrays[at].1.iter().filter(|&&side| side > 1).count() >= least).collect()
    };
    let (images, volumes) = (having(2), having(3));
    if let ([only], [_, _, ..], None) = (&volumes[..], &images[..], &canvas.request.member) {
        canvas.file.note(format!("{} is the only 3D array in the file; --member chooses another", arrays[*only].0));
        return Ok(*only);
    }
    let names: Vec<_> = images.iter().map(|&at| arrays[at].0.clone()).collect();
    Ok(images[array(&names, canvas.request)?])
}
