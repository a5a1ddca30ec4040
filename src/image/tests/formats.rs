use super::{on_ranks, python, voxels};
use crate::{
    Result,
    image::Pores,
    image::read::{self, Location, Metadata, Request, Rule},
    parallel::Collective,
};
use flate2::write::GzEncoder;
use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};
use tiff::encoder::{Compression, TiffEncoder, colortype::Gray8};

const SHAPE: [usize; 3] = [19, 7, 11];

pub(super) fn read(path: &Path, request: &Request, ranks: &dyn Collective) -> Result<(Pores, Metadata)> {
    read::read(&Location::File(path.into()), request, ranks)
}

/// The folder that holds one sample in every format, and each file with the request that reads it.
pub(super) fn samples() -> (tempfile::TempDir, Vec<(PathBuf, Request)>) {
    let folder = tempfile::tempdir().unwrap();
    python::run("write_formats.py", folder.path());
    let mut paths: Vec<_> =
        fs::read_dir(folder.path().join("good")).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    assert!(paths.len() > 150);
    let with_request = |path: PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        let pore = name.split('_').next().unwrap().parse().unwrap_or(1.0);
        let flag = |flag: &str| name.split_once(flag).and_then(|(_, rest)| rest.split(['-', '.']).next());
        let request = Request {
            rule: Some(if name.contains("lossy") {
                Rule::Not(Box::new(Rule::Below(128.0)))
            } else {
                Rule::Among(vec![pore])
            }),
            shape: name.starts_with("shaped").then_some(SHAPE),
            channel: flag("channel-").map(|index| index.parse().unwrap()),
            frame: flag("frame-").map(|index| index.parse().unwrap()),
            order: flag("order-").map(|axes| axes.parse().unwrap()),
            skip: flag("skip-").map(|bytes| bytes.parse().unwrap()),
            member: flag("member-").map(String::from),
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
                let sides = image.spacing.iter().flat_map(|spacing| spacing.sides.windows(2));
                assert!(sides.into_iter().all(|pair| pair[0] == pair[1]), "{path:?}");
                assert_eq!(image.warnings.len(), usize::from(path.ends_with("slices-called-frames.tif")), "{path:?}");
                let size = image.spacing.and_then(|spacing| spacing.metres());
                assert_eq!(size, path.to_str().unwrap().contains("calibrated").then_some(2.5e-6), "{path:?}");
            }
        }
    }
}

/// By this thread, if the kernel counts them.
#[cfg(target_os = "linux")]
fn bytes_read() -> Option<usize> {
    let counters = fs::read_to_string("/proc/thread-self/io").ok()?;
    counters.lines().next()?.strip_prefix("rchar: ")?.parse().ok()
}

#[test]
#[cfg(target_os = "linux")]
fn a_rank_unpacks_only_its_strips_and_leaves_a_stream_after_its_share() {
    const RANKS: usize = 8;
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let noise: Vec<u8> = (0..1 << 21).map(|_| random.u8(..)).collect();
    let file = |name: &str| fs::File::create(folder.path().join(name)).unwrap();
    let mut encoder = TiffEncoder::new(file("strips.tif")).unwrap().with_compression(Compression::Lzw);
    encoder
        .new_image::<Gray8>(1024, 2048)
        .and_then(|mut page| page.rows_per_strip(32).and_then(|()| page.write_data(&noise)))
        .unwrap();
    let mut stream = file("stream.nrrd");
    stream.write_all(b"NRRD0004\ntype: uchar\nsizes: 256 256 32\nencoding: gzip\n\n").unwrap();
    GzEncoder::new(stream, flate2::Compression::fast()).write_all(&noise).unwrap();

    let request = Request { rule: Some(Rule::Below(9.0)), ..Request::default() };
    for name in ["strips.tif", "stream.nrrd"] {
        let path = folder.path().join(name);
        let share = fs::metadata(&path).unwrap().len() as usize / RANKS;
        on_ranks(RANKS, |ranks| {
            let (before, (pores, _)) = (bytes_read(), read(&path, &request, ranks).unwrap());
            assert_eq!(pores.count(), noise.iter().filter(|&&value| value < 9).count(), "{name}");
            let shares = if name == "strips.tif" { 1 } else { ranks.rank() + 1 };
            let count = bytes_read().zip(before).map_or(0, |(after, before)| after - before);
            assert!(count < (shares + 1) * share, "{name}: rank {} read {count} bytes", ranks.rank());
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_rank_reads_about_its_share_of_an_uncompressed_file() {
    const RANKS: usize = 16;
    let (folder, [nx, ny, nz]) = (tempfile::tempdir().unwrap(), [512, 512, 32]);
    // Cubes, because in values that are no picture the first rank looks for a better shape.
    let is_pore = |at: usize| (at % nx / 5 + at / nx % ny / 5 + at / nx / ny / 5).is_multiple_of(3);
    let bytes: Vec<u8> = (0..nx * ny * nz).map(|at| u8::from(is_pore(at))).collect();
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
