//! A white sheet of pixels on which to fill boxes and print.

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};
use std::io::{self, Write};

pub(super) type Colour = [u8; 3];

/// The width of a letter, and the height of a line of them.
pub(super) const LETTER: usize = get_raster_width(FontWeight::Regular, RasterHeight::Size16);
pub(super) const LINE: usize = 22;

pub(super) fn text_width(text: &str) -> usize {
    LETTER * text.chars().count()
}

pub(super) struct Sheet {
    width: usize,
    colours: Vec<Colour>,
}

impl Sheet {
    pub fn new([width, height]: [usize; 2]) -> Self {
        Self { width, colours: vec![[255; 3]; width * height] }
    }

    pub fn encode(&self, file: impl Write) -> io::Result<()> {
        encode_png(
            file,
            [self.width, self.colours.len() / self.width],
            png::ColorType::Rgb,
            self.colours.as_flattened(),
        )
    }

    pub fn fill(&mut self, [x, y]: [usize; 2], [width, height]: [usize; 2], colour: Colour) {
        for row in self.colours.chunks_mut(self.width).skip(y).take(height) {
            row.iter_mut().skip(x).take(width).for_each(|pixel| *pixel = colour);
        }
    }

    pub fn print(&mut self, [x, y]: [usize; 2], text: &str, grey: u8) {
        for (place, letter) in text.chars().enumerate() {
            let Some(glyph) = get_raster(letter, FontWeight::Regular, RasterHeight::Size16) else { continue };
            for (down, row) in glyph.rows().enumerate() {
                for (right, &ink) in row.iter().enumerate() {
                    let shade = 255 - (u16::from(ink) * u16::from(255 - grey) / 255) as u8;
                    self.fill([x + place * LETTER + right, y + down], [1; 2], [shade; 3]);
                }
            }
        }
    }
}

pub(super) fn encode_png(
    file: impl Write,
    [width, height]: [usize; 2],
    colour: png::ColorType,
    bytes: &[u8],
) -> io::Result<()> {
    let mut encoder = png::Encoder::new(file, width as u32, height as u32);
    encoder.set_color(colour);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(bytes)?;
    Ok(writer.finish()?)
}
