//! PNG pictures of a slice, with a title and a colour bar. Row 0 is at the top, as in the input.

use super::Folder;
use crate::Result;
use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};
use std::io::{self, Write};

type Colour = [u8; 3];

const MARGIN: usize = 16;
const LINE: usize = 22;
const LETTER: usize = get_raster_width(FontWeight::Regular, RasterHeight::Size16);
const BAR_WIDTH: usize = 360;
const SOLID: Colour = [222, 219, 212];
const SEALED: Colour = [150, 150, 150];
const INTERFACE: Colour = [20, 20, 20];

/// How values become colours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scale {
    /// From zero, by the square root, since a few throats are far faster than everything else.
    Magnitude,
    /// From the lowest value to the highest.
    Linear,
    /// A colour for each positive whole number, and black for the others.
    Labels,
}

pub(crate) struct Picture {
    pub title: String,
    /// Which slice this is, and how it lies.
    pub caption: String,
    pub scale: Scale,
    pub width: usize,
    /// Row by row: values, or [`Picture::SOLID`] or [`Picture::SEALED`].
    pub pixels: Vec<f32>,
}

impl Folder {
    pub fn picture(&self, name: &str, picture: &Picture) -> Result<()> {
        self.write(name, |file| {
            let sheet = picture.draw();
            let size = [sheet.width, sheet.colours.len() / sheet.width];
            encode_png(file, size, png::ColorType::Rgb, sheet.colours.as_flattened())
        })
    }
}

impl Picture {
    pub const SOLID: f32 = f32::NEG_INFINITY;
    /// A pore that carries no flow.
    pub const SEALED: f32 = f32::INFINITY;

    fn draw(&self) -> Sheet {
        let rows = self.pixels.len() / self.width;
        let zoom = (1000 / self.width.max(rows)).max(1);
        let text_width = LETTER * self.title.chars().count().max(self.caption.chars().count());
        let width = (zoom * self.width).max(text_width).max(BAR_WIDTH + 24 * LETTER) + 2 * MARGIN;
        let (top, bottom) = (MARGIN + 2 * LINE, MARGIN + 2 * LINE + zoom * rows + MARGIN);
        let mut sheet = Sheet { width, colours: vec![[255; 3]; width * (bottom + 2 * LINE + MARGIN / 2)] };
        sheet.print([MARGIN, MARGIN / 2 + 2], &self.title, 0);
        sheet.print([MARGIN, MARGIN / 2 + 2 + LINE], &self.caption, 100);

        let (low, high) = self.range();
        for (index, pixel) in self.pixels.iter().enumerate() {
            let colour = match (*pixel, self.scale) {
                (Self::SOLID, _) => SOLID,
                (Self::SEALED, _) => SEALED,
                (label, Scale::Labels) => label_colour(label),
                (value, Scale::Linear) => self.shade((value - low) / (high - low)),
                (value, Scale::Magnitude) => self.shade((value / high).sqrt()),
            };
            sheet.fill([MARGIN + zoom * (index % self.width), top + zoom * (index / self.width)], [zoom; 2], colour);
        }

        let mut keys = vec![(SOLID, "solid")];
        keys.extend(self.pixels.contains(&Self::SEALED).then_some((SEALED, "no flow")));
        let mut x = MARGIN;
        if self.scale == Scale::Labels {
            keys.extend([(INTERFACE, "interface"), (label_colour(1.0), "primary grids")]);
        } else {
            for step in 0..BAR_WIDTH {
                sheet.fill([MARGIN + step, bottom], [1, 16], self.shade(step as f32 / (BAR_WIDTH - 1) as f32));
            }
            let middle = if self.scale == Scale::Linear { (low + high) / 2.0 } else { high / 4.0 };
            for (half, value) in [low, middle, high].into_iter().enumerate() {
                let text = super::plot::tick_text(value.into());
                sheet.fill([MARGIN + half * (BAR_WIDTH - 1) / 2, bottom + 16], [1, 4], INTERFACE);
                sheet.print([MARGIN + half * (BAR_WIDTH - LETTER * text.len()) / 2, bottom + LINE], &text, 0);
            }
            x += BAR_WIDTH + 3 * LETTER;
        }
        for (colour, name) in keys {
            sheet.fill([x, bottom], [16; 2], colour);
            sheet.print([x + 20, bottom], name, 0);
            x += 20 + LETTER * (name.len() + 2);
        }
        sheet
    }

    fn range(&self) -> (f32, f32) {
        let values = self.pixels.iter().copied().filter(|value| value.is_finite());
        let (low, high) = (values.clone().reduce(f32::min).unwrap_or(0.0), values.reduce(f32::max).unwrap_or(0.0));
        (if self.scale == Scale::Magnitude { 0.0 } else { low }, high)
    }

    fn shade(&self, share: f32) -> Colour {
        let gradient = if self.scale == Scale::Magnitude { colorous::INFERNO } else { colorous::VIRIDIS };
        gradient.eval_continuous(if share.is_finite() { share.clamp(0.0, 1.0).into() } else { 0.0 }).as_array()
    }
}

fn label_colour(label: f32) -> Colour {
    if label <= 0.0 {
        return INTERFACE;
    }
    // Steps of the golden ratio keep consecutive labels far apart in hue.
    let hue = colorous::SINEBOW.eval_continuous((f64::from(label) * 0.618_033_988_75).fract()).as_array();
    let lift = [20, 50, 80][label as usize % 3];
    hue.map(|part| (u16::from(part) * 2 / 3) as u8 + lift)
}

struct Sheet {
    width: usize,
    colours: Vec<Colour>,
}

impl Sheet {
    fn fill(&mut self, [x, y]: [usize; 2], [width, height]: [usize; 2], colour: Colour) {
        for row in self.colours.chunks_mut(self.width).skip(y).take(height) {
            row.iter_mut().skip(x).take(width).for_each(|pixel| *pixel = colour);
        }
    }

    fn print(&mut self, [x, y]: [usize; 2], text: &str, grey: u8) {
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
