use super::{on_ranks, python, voxels};
use crate::{
    image::read::{Request, Rule, read},
    parallel::Serial,
};
use std::{fs, path::PathBuf};
use tiff::encoder::{TiffEncoder, colortype::Gray8};

const SHAPE: [usize; 3] = [19, 7, 11];

/// The folder that holds one sample in every format, and each file with the request that reads it.
fn samples() -> (tempfile::TempDir, Vec<(PathBuf, Request)>) {
    let folder = tempfile::tempdir().unwrap();
    python::run("write_formats.py", folder.path());
    let mut paths: Vec<_> =
        fs::read_dir(folder.path().join("good")).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    assert!(paths.len() > 90);
    let with_request = |path: PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        let pore = name.split('_').next().unwrap().parse().unwrap_or(1.0);
        let request = Request {
            rule: Some(Rule::Among(vec![pore])),
            shape: name.starts_with("shaped").then_some(SHAPE),
            ..Request::default()
        };
        (path, request)
    };
    (folder, paths.into_iter().map(with_request).collect())
}

#[test]
fn every_format_gives_the_same_voxels_whole_cropped_and_in_blocks() {
    let (folder, samples) = samples();
    let truth = fs::read(folder.path().join("truth")).unwrap();
    for (path, request) in samples {
        for (start, end, ranks) in
            [([0; 3], SHAPE, 1), ([3, 1, 2], [18, 5, 10], 3), ([2, 1, 8], [19, 7, 10], 5), ([2, 1, 9], [19, 7, 10], 2)]
        {
            let request = Request { crop: [0, 1, 2].map(|axis| (start[axis], Some(end[axis]))), ..request.clone() };
            for (pores, image) in on_ranks(ranks, |ranks| read(&path, &request, ranks).unwrap()) {
                assert_eq!(image.whole_shape, SHAPE, "{path:?}");
                for voxel in voxels(pores.shape()).filter(|&voxel| pores.block().contains(voxel)) {
                    let [x, y, z] = [0, 1, 2].map(|axis| start[axis] + voxel[axis]);
                    let is_pore = truth[x + SHAPE[0] * (y + SHAPE[1] * z)] == 1;
                    assert_eq!(pores.is_pore(voxel), is_pore, "{path:?} at {voxel:?}");
                }
                let size = image.spacing.and_then(|spacing| spacing.metres());
                assert_eq!(size, path.to_str().unwrap().contains("calibrated").then_some(2.5e-6), "{path:?}");
            }
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_rank_reads_about_its_share_of_an_uncompressed_file() {
    const RANKS: usize = 16;
    let (folder, [nx, ny, nz]) = (tempfile::tempdir().unwrap(), [512, 512, 32]);
    let bytes: Vec<u8> = (0..nx * ny * nz).map(|at| u8::from(at % 97 < 30)).collect();
    let write = |name: &str, parts: &[&[u8]]| fs::write(folder.path().join(name), parts.concat()).unwrap();
    write("image.raw", &[&bytes]);
    write("thin.mha", &[b"DimSize = 2048 2048 2\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n", &bytes]);
    let header = "{'descr': '|u1', 'fortran_order': True, 'shape': (512, 512, 32)}";
    write("fortran.npy", &[b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes(), &bytes]);
    let header = r#"<VTKFile type="ImageData"><ImageData WholeExtent="0 512 0 512 0 32"><CellData>
        <DataArray type="UInt8" format="appended"/></CellData></ImageData><AppendedData encoding="raw">_"#;
    write("image.vti", &[header.as_bytes(), &(bytes.len() as u32).to_le_bytes(), &bytes]);
    let write_tiff = |name: &str, pages: &[u8], height: usize| {
        let mut encoder = TiffEncoder::new(fs::File::create(folder.path().join(name)).unwrap()).unwrap();
        pages
            .chunks(nx * height)
            .for_each(|page| encoder.write_image::<Gray8>(nx as u32, height as u32, page).unwrap());
    };
    write_tiff("stack.tif", &bytes, ny);
    write_tiff("page.tif", &bytes, ny * nz);
    fs::create_dir(folder.path().join("slices")).unwrap();
    bytes.chunks(nx * ny).enumerate().for_each(|(z, page)| write_tiff(&format!("slices/{z}.tif"), page, ny));

    let bytes_read = || {
        let counters = fs::read_to_string("/proc/thread-self/io").ok()?;
        counters.lines().next()?.strip_prefix("rchar: ")?.parse::<usize>().ok()
    };
    for name in ["image.raw", "thin.mha", "fortran.npy", "image.vti", "stack.tif", "page.tif", "slices"] {
        let shape = (name == "image.raw").then_some([nx, ny, nz]);
        let request = Request { rule: Some(Rule::Among(vec![1.0])), shape, ..Request::default() };
        let counts = on_ranks(RANKS, |ranks| {
            let (before, (pores, _)) = (bytes_read(), read(&folder.path().join(name), &request, ranks).unwrap());
            assert_eq!(pores.count(), bytes.iter().filter(|&&byte| byte == 1).count(), "{name}");
            Some(bytes_read()? - before?)
        });
        let Some(most) = counts.into_iter().flatten().max() else { return eprintln!("this kernel counts no reads") };
        println!("{name}: {most} bytes, for a share of {}", bytes.len() / RANKS);
        assert!(most < 3 * bytes.len() / RANKS / 2, "{name}: {most} bytes");
    }
}

fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    const WORDS: [&[u8]; 10] =
        [b"-1", b"0", b"99999", b"18446744073709551615", b"2147483647", b"nan", b"\n", b"<", b"\"", b"\xc2\xb5"];
    // Headers lie near the start.
    let at = if random.bool() { random.usize(..=bytes.len()) } else { random.usize(..=bytes.len().min(400)) };
    let end = (at + random.usize(1..5)).min(bytes.len());
    match random.u8(..8) {
        0 => bytes.truncate(at),
        1 => drop(bytes.drain(at..end)),
        2 => drop(bytes.splice(at..end, WORDS[random.usize(..WORDS.len())].iter().copied())),
        3 => {
            let digit = bytes[at..].iter().position(u8::is_ascii_digit).map_or(at, |step| at + step);
            bytes.splice(digit..digit, WORDS[random.usize(..5)].iter().copied());
        }
        4 => bytes[at..end].fill([0, 0x7f, 0xff][random.usize(..3)]),
        _ => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

/// Some file systems wait for the disk when a file is truncated and rewritten, but not when it is new.
fn overwrite(file: &PathBuf, bytes: &[u8]) {
    fs::remove_file(file).and_then(|()| fs::write(file, bytes)).unwrap();
}

#[test]
fn no_mutation_of_any_format_panics() {
    let (_folder, samples) = samples();
    let rounds = std::env::var("PLMM_MUTATIONS").map_or(150, |rounds| rounds.parse().unwrap());
    let (mut random, mut refusals) = (fastrand::Rng::with_seed(7), 0);
    for (path, request) in &samples {
        let mut files = fs::read_dir(path)
            .map_or(vec![path.clone()], |entries| entries.map(|entry| entry.unwrap().path()).collect());
        files.sort();
        for round in 0..rounds {
            let file = &files[random.usize(..files.len())];
            let original = fs::read(file).unwrap();
            let mut bytes = original.clone();
            (0..random.usize(1..4)).for_each(|_| mutate(&mut bytes, &mut random));
            overwrite(file, &bytes);
            // Alone, a slice's shape is not checked against the others'.
            let target = if round % 2 == 0 { path } else { file };
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read(target, request, &Serial)));
            refusals += usize::from(outcome.unwrap_or_else(|_| panic!("round {round} of {file:?}")).is_err());
            overwrite(file, &original);
        }
    }
    assert!(refusals > samples.len() * rounds / 3, "the mutations are too mild");
}
