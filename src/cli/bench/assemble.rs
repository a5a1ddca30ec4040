//! The process that writes an image's linear system to a file.

use super::{
    arguments::{Arguments, BenchCase, Flow},
    system::{Assembled, MODIFIED_FILE, STOKES_FILE, SYSTEM_FILE},
};
use crate::{
    Error, Result,
    cli::{console::Console, forecast::Workload, input::Input, memory},
    flow::LinearSystem,
    image::generate::{Generator, Geometry},
    output::write_voxels,
    petsc::objects::BinaryFile,
};
use clap::ValueEnum;
use std::path::Path;

/// Generated cases of one to three million unknowns, beside those of `plmm generate`.
pub(super) const LARGE_CASES: [(&str, Geometry, [usize; 3], f64); 3] = [
    ("disks-large", Geometry::Disks, [1600, 800, 1], 20.0),
    ("micromodel-large", Geometry::Micromodel, [1450, 1160, 1], 24.0),
    ("spheres-large", Geometry::Spheres, [112; 3], 7.0),
];

/// The generated sample of that name, unless a file has it.
pub(super) fn generator(case: &str) -> Option<Generator> {
    let large = LARGE_CASES.iter().find(|(name, ..)| *name == case).map(|&(_, geometry, shape, radius)| Generator {
        shape: Some(shape),
        radius: Some(radius),
        ..Generator::new(geometry)
    });
    large.or(Geometry::from_str(case, true).ok().map(Generator::new)).filter(|_| !Path::new(case).is_file())
}

pub(super) fn assemble(arguments: &Arguments, problem: &BenchCase, flow: Flow, folder: &Path) -> Result<Assembled> {
    let (mut path, mut image) = (problem.case.clone().into(), arguments.image.clone());
    if let Some(generator) = generator(&problem.case) {
        let generator = Generator { shape: image.shape.take().or(generator.shape), ..generator };
        memory::admit_generating(generator.shape())?;
        (path, image.pore, image.threshold, image.invert) = (folder.join("sample.tif"), vec![255.0], None, false);
        (image.dtype, image.member) = (None, None);
        write_voxels(&path, &generator.build()?)?;
    }
    let (sample, axis) = (Input::load(&path, &image, &Console::silent())?.sample, arguments.axis as usize);
    let passage = sample.passage(axis)?;
    if !passage.open[axis] {
        return Err(Error::Input(format!("no path of pores crosses {}: try another --axis", problem.case)));
    }
    let work = if flow == Flow::Stokes { Workload::Decomposition } else { Workload::NavierStokes };
    memory::admit(&passage, image.refine(), work)?;
    let mesh = passage.mesh(image.refine())?;
    let (grid, load) = (&mesh.grid, &mesh.load(axis));
    let system = match flow {
        Flow::Stokes => LinearSystem::stokes(grid, load),
        Flow::Steady => LinearSystem::with_inertia(grid, load, axis, problem.reynolds, f64::INFINITY),
        Flow::Transient => LinearSystem::with_inertia(grid, load, axis, problem.reynolds, 1.0),
    }?;

    let mut file = BinaryFile::create(&folder.join(SYSTEM_FILE))?;
    file.write_matrix(&system.matrix)?;
    file.write_vector(&system.rhs)?;
    if let Some(modified) = &system.modified {
        let mut file = BinaryFile::create(&folder.join(MODIFIED_FILE))?;
        modified.iter().try_for_each(|matrix| file.write_matrix(matrix))?;
        BinaryFile::create(&folder.join(STOKES_FILE))?.write_matrix(&grid.stokes_matrix()?)?;
    }
    Ok(Assembled {
        shape: Some(mesh.grid.pores.shape()),
        porosity: Some(sample.porosity()),
        unknowns: grid.unknowns(),
        pressures: None,
        velocity_components: 1,
        dimensions: mesh.grid.pores.dimensions(),
        is_symmetric: flow == Flow::Stokes,
        has_own_rhs: true,
    })
}
