//! The process that writes one linear system to a file.

use super::{Arguments, Flow, Problem};
use crate::{
    Error, Result,
    cli::{
        console::Console,
        input::Input,
        memory::{self, Work},
    },
    flow::{Settings, System},
    image::generate::{Geometry, Recipe},
    output::write_voxels,
    petsc::objects::BinaryFile,
};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// Generated cases of one to three million unknowns, beside those of `plmm generate`.
pub(super) const LARGE_CASES: [(&str, Geometry, [usize; 3], f64); 3] = [
    ("disks-large", Geometry::Disks, [1600, 800, 1], 20.0),
    ("micromodel-large", Geometry::Micromodel, [1450, 1160, 1], 24.0),
    ("spheres-large", Geometry::Spheres, [112; 3], 7.0),
];

pub(super) const SYSTEM_FILE: &str = "system.petsc";
/// With inertia: the two matrices of [`System::modified`].
pub(super) const MODIFIED_FILE: &str = "modified.petsc";
pub(super) const STOKES_FILE: &str = "stokes.petsc";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Assembled {
    pub shape: [usize; 3],
    pub porosity: f64,
    pub unknowns: usize,
}

/// The generated sample of that name, unless a file has it.
pub(super) fn recipe(case: &str) -> Option<Recipe> {
    let large = LARGE_CASES.iter().find(|(name, ..)| *name == case).map(|&(_, geometry, shape, radius)| Recipe {
        shape: Some(shape),
        radius: Some(radius),
        ..Recipe::new(geometry)
    });
    large.or(Geometry::from_str(case, true).ok().map(Recipe::new)).filter(|_| !Path::new(case).is_file())
}

pub(super) fn assemble(arguments: &Arguments, problem: &Problem, folder: &Path) -> Result<Assembled> {
    let (mut path, mut image) = (problem.case.clone().into(), arguments.image.clone());
    if let Some(recipe) = recipe(&problem.case) {
        let recipe = Recipe { shape: image.shape.take().or(recipe.shape), ..recipe };
        memory::admit_alone(8.5 * crate::image::count_voxels(recipe.shape())? as f64)?;
        (path, image.pore, image.threshold, image.invert) = (folder.join("sample.tif"), vec![255.0], None, false);
        (image.dtype, image.member) = (None, None);
        write_voxels(&path, &recipe.build()?)?;
    }
    let (sample, axis) = (Input::load(&path, &image, &Console::silent())?.sample, arguments.axis as usize);
    let passage = sample.passage(axis)?;
    if !passage.open[axis] {
        return Err(Error::Input(format!("no path of pores crosses {}: try another --axis", problem.case)));
    }
    let work = if problem.flow == Flow::Stokes { Work::Decomposition } else { Work::NavierStokes };
    memory::admit(&passage, image.refine(), work)?;
    let mesh = passage.mesh(image.refine())?;
    let (grid, load, settings) = (&mesh.grid, &mesh.load(axis), &Settings::default());
    let system = match problem.flow {
        Flow::Stokes => System::stokes(grid, load),
        Flow::Steady => System::jacobian(grid, load, settings, problem.reynolds),
        Flow::Transient => System::time_step(grid, load, settings, problem.reynolds),
    }?;

    let mut file = BinaryFile::create(&folder.join(SYSTEM_FILE))?;
    file.write_matrix(&system.matrix)?;
    file.write_vector(&system.rhs)?;
    if let Some(modified) = &system.modified {
        let mut file = BinaryFile::create(&folder.join(MODIFIED_FILE))?;
        modified.iter().try_for_each(|matrix| file.write_matrix(matrix))?;
        BinaryFile::create(&folder.join(STOKES_FILE))?.write_matrix(&grid.stokes_matrix()?)?;
    }
    Ok(Assembled { shape: mesh.pores.shape(), porosity: sample.pores.porosity(), unknowns: grid.unknowns() })
}
