//! `plmm generate`: seeded synthetic samples.

use super::{
    arguments::{fraction, positive, shape},
    console::Console,
    memory,
};
use crate::{
    Error, Result,
    image::{
        generate::{Generator, Geometry},
        shape_text,
    },
    output::{VOXEL_FORMATS, make_folder, write_voxels},
};
use clap::ValueEnum;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(after_help = "The image has 255 for pore and 0 for solid. Packs and arrays repeat along every axis.")]
pub(super) struct Arguments {
    #[arg(value_enum, ignore_case = true)]
    kind: Geometry,
    /// The size in voxels: NXxNY in 2D [default: by kind]
    #[arg(long, value_name = "NXxNYxNZ", value_parser = shape)]
    shape: Option<[usize; 3]>,
    /// The share of voxels that are pore [default: by kind]
    #[arg(long, allow_hyphen_values = true, value_parser = fraction)]
    porosity: Option<f64>,
    /// In voxels: of a typical grain or of the tube, half a slit's width, or a quarter of the gyroid's period
    #[arg(long, allow_hyphen_values = true, value_parser = positive)]
    radius: Option<f64>,
    /// The same seed gives the same sample
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// A .png, .tif, .npy or .raw file, or a folder [default: KIND.png in 2D, KIND.tif in 3D]
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Print one JSON object on standard output
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(&self) -> Result<()> {
        let Self { kind, shape, porosity, radius, seed, .. } = *self;
        let generator = Generator { shape, radius, porosity, seed, ..Generator::new(kind) };
        let kind = kind.to_possible_value().expect("every kind has a name");
        let (kind, shape) = (kind.get_name(), generator.shape());
        memory::admit_generating(shape)?;
        let path = self.path(&format!("{kind}.{}", if shape[2] == 1 { "png" } else { "tif" }))?;
        let pores = generator.build()?;
        write_voxels(&path, &pores)?;

        let (path, porosity) = (path.display().to_string(), pores.porosity());
        let version = env!("CARGO_PKG_VERSION");
        let console = Console::alone(self.json);
        if !self.json {
            let size = shape_text(shape);
            let hint = if path.to_lowercase().ends_with(".raw") { format!(" --shape {size}") } else { String::new() };
            console.say(format_args!(
                "wrote {path}: {size} voxels, porosity {porosity:.5}; read it with --pore 255{hint}"
            ));
        }
        console.print_json(&serde_json::json!({
            "version": version, "command": "generate", "kind": kind, "shape": shape, "radius": radius,
            "seed": seed, "porosity": porosity, "pore": 255, "file": path,
        }))
    }

    /// The file to write, in a folder that exists.
    fn path(&self, default_name: &str) -> Result<PathBuf> {
        let out = self.out.clone().unwrap_or_default();
        let path = match out.extension().filter(|_| !out.is_dir()) {
            None => out.join(default_name),
            Some(extension) if VOXEL_FORMATS.iter().any(|known| extension.eq_ignore_ascii_case(known)) => out,
            Some(_) => return Err(Error::Input(format!("{} must end in .png, .tif, .npy or .raw", out.display()))),
        };
        make_folder(path.parent().unwrap_or(&path)).map(|()| path)
    }
}
