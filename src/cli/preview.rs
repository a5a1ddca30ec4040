//! `plmm preview`: pictures of an image beside its segmentation, without a solve.

use super::{
    arguments::{IMAGE_HELP, ImageArguments},
    console::Console,
    input::Input,
};
use crate::{Result, output::Folder};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(after_help = "It draws the three middle planes, or the one that --slice names.")]
pub(super) struct Arguments {
    #[arg(help = IMAGE_HELP, value_name = "IMAGE")]
    path: PathBuf,
    /// The folder for the pictures
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    #[command(flatten)]
    image: ImageArguments,
}

impl Arguments {
    pub fn run(&self) -> Result<()> {
        let (console, folder) = (Console::new(false), Folder::create(&self.out)?);
        let image = ImageArguments { shows_all_planes: true, ..self.image.clone() };
        Input::load(&self.path, &image, &console)?.preview(Some(&folder))?;
        folder.written().iter().for_each(|name| console.item("wrote", folder.path().join(name).display()));
        Ok(())
    }
}
