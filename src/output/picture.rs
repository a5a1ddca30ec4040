//! PNG pictures of a slice, with a title, a scale bar and a key to the colours. Row 0 is at the top, as in the input.

use super::{
    Folder,
    plot::tick_text,
    sheet::{Colour, LETTER, LINE, Sheet, text_width},
};
use crate::{
    Result,
    image::{AXES, Plane, units::length_text},
    permeability::Sample,
};

const MARGIN: usize = 16;
const BAR_WIDTH: usize = 480;
/// A panel is enlarged until it is about this wide, shared among the panels, and shrunk if it is wider than the second.
const USUAL_SIDE: f64 = 1000.0;
const LONGEST_SIDE: f64 = 3000.0;
const INK: Colour = [20, 20, 20];

/// How values become colours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scale {
    /// From zero, by the square root, since a few throats are far faster than everything else.
    Magnitude,
    /// From the lowest value to the highest.
    Linear,
    /// The same, from black to white.
    Grey,
    /// A colour for each positive whole number, and black for the others.
    Labels,
    /// [`Panel::PORE`] or [`Panel::MICROPOROUS`].
    Phases,
}

/// One quantity on a slice.
pub(crate) struct Panel {
    /// What the colour bar measures, with its unit.
    pub label: String,
    pub scale: Scale,
    /// Row by row: values, or the marks below.
    pub pixels: Vec<f32>,
}

pub(crate) struct Picture {
    pub title: String,
    /// Which slice this is, and how it lies.
    pub caption: String,
    /// The pixels in a row of each panel.
    pub width: usize,
    /// A pixel's width and height, in metres or else in the `unit`, which is named in the singular.
    pub pixel: [f64; 2],
    pub unit: Option<&'static str>,
    /// Side by side.
    pub panels: Vec<Panel>,
}

impl Folder {
    pub fn picture(&self, name: &str, picture: &Picture) -> Result<()> {
        self.write(name, |file| picture.draw().encode(file))
    }
}

impl Picture {
    /// Of a plane in a sample whose voxels are each cut into `refine` along every axis.
    pub(super) fn of_plane(title: String, sample: &Sample, plane: Plane, refine: usize, panels: Vec<Panel>) -> Self {
        let [right, down] = plane.axes.map(|axis| AXES[axis]);
        let mut caption = format!("{right} to the right, {down} down");
        if sample.pores.dimensions() == 3 {
            caption +=
                &format!(", slice {} = {}", AXES[plane.normal], sample.origin[plane.normal] + plane.place / refine);
        }
        let size = sample.voxel_size.unwrap_or(1.0) * plane.step as f64 / refine as f64;
        let (pixel, unit) =
            (plane.axes.map(|axis| size * sample.aspect[axis]), sample.voxel_size.is_none().then_some("voxel"));
        Self { title, caption, width: plane.size[0], pixel, unit, panels }
    }

    fn draw(&self) -> Sheet {
        let counts = [self.width, self.panels[0].pixels.len() / self.width];
        // Lengths keep their proportions, and a pixel's shorter side takes a whole number of the sheet's.
        let shorter = self.pixel[0].min(self.pixel[1]);
        let lengths = [0, 1].map(|at| counts[at] as f64 * (self.pixel[at] / shorter));
        let (longest, usual) = (lengths[0].max(lengths[1]), USUAL_SIDE / (self.panels.len() as f64).sqrt());
        let zoom = (usual / longest).floor().max(1.0).min(LONGEST_SIDE / longest);
        let size = lengths.map(|length| ((zoom * length).round() as usize).max(1));

        let (column, top) = (size[0].max(BAR_WIDTH) + MARGIN, MARGIN + 2 * LINE);
        let width = (column * self.panels.len()).max(text_width(&self.title).max(text_width(&self.caption)) + MARGIN);
        let bottom = top + size[1] + MARGIN / 2;
        let mut sheet = Sheet::new([MARGIN + width, bottom + 5 * LINE + MARGIN]);
        sheet.print([MARGIN, MARGIN / 2 + 2], &self.title, 0);
        sheet.print([MARGIN, MARGIN / 2 + 2 + LINE], &self.caption, 100);
        self.draw_scale_bar(&mut sheet, [MARGIN, bottom], zoom / shorter, size[0]);
        for (index, panel) in self.panels.iter().enumerate() {
            let (left, range) = (MARGIN + index * column, panel.range());
            for (at, &value) in panel.pixels.iter().enumerate() {
                let place = [at % self.width, at / self.width];
                let [[x, right], [y, below]] =
                    [0, 1].map(|at| [0, 1].map(|end| (place[at] + end) * size[at] / counts[at]));
                sheet.fill([left + x, top + y], [right - x, below - y], panel.colour(value, range));
            }
            panel.draw_key(&mut sheet, [left, bottom + LINE + MARGIN / 2], range);
        }
        sheet
    }

    /// A round length, of at most a third of a panel's `width` unless that is too short to see.
    fn draw_scale_bar(&self, sheet: &mut Sheet, [x, y]: [usize; 2], pixels_per_unit: f64, width: usize) {
        let most = (width as f64 / 3.0).max(60.0) / pixels_per_unit;
        let decade = 10f64.powf(most.log10().floor());
        let length = [5.0, 2.0].into_iter().map(|lead| lead * decade).find(|&length| length <= most).unwrap_or(decade);
        let text = match (self.unit, tick_text(length)) {
            (None, _) => length_text(length * (1.0 + 1e-12)),
            (Some(unit), number) => format!("{number} {unit}{}", if number == "1" { "" } else { "s" }),
        };
        let pixels = (length * pixels_per_unit).round() as usize;
        sheet.fill([x, y + 6], [pixels, 5], INK);
        sheet.print([x + pixels + LETTER, y], &text, 0);
    }
}

impl Panel {
    pub const SOLID: f32 = f32::NEG_INFINITY;
    /// A pore that carries no flow.
    pub const SEALED: f32 = f32::INFINITY;
    /// No part of the sample.
    pub const OUTSIDE: f32 = f32::NAN;
    pub(super) const PORE: f32 = 1.0;
    pub(super) const MICROPOROUS: f32 = 2.0;

    fn range(&self) -> [f32; 2] {
        let values = self.pixels.iter().copied().filter(|value| value.is_finite());
        let (low, high) = (values.clone().reduce(f32::min).unwrap_or(0.0), values.reduce(f32::max).unwrap_or(0.0));
        [if self.scale == Scale::Magnitude { 0.0 } else { low }, high]
    }

    fn colour(&self, value: f32, [low, high]: [f32; 2]) -> Colour {
        match (value, self.scale) {
            _ if value.is_nan() => [250, 232, 190],
            (Self::SOLID, _) => [222, 219, 212],
            (Self::SEALED, _) => [150, 150, 150],
            (Self::PORE, Scale::Phases) => [30, 90, 180],
            (_, Scale::Phases) => [120, 190, 170],
            (_, Scale::Labels) => label_colour(value),
            (_, Scale::Magnitude) => self.shade((value / high).sqrt()),
            (_, Scale::Linear | Scale::Grey) => self.shade((value - low) / (high - low)),
        }
    }

    fn shade(&self, share: f32) -> Colour {
        let share = if share.is_finite() { share.clamp(0.0, 1.0).into() } else { 0.0 };
        match self.scale {
            Scale::Magnitude => colorous::INFERNO.eval_continuous(share).as_array(),
            // Short of white, so that the picture's edge shows.
            Scale::Grey => [(240.0 * share) as u8; 3],
            _ => colorous::VIRIDIS.eval_continuous(share).as_array(),
        }
    }

    fn draw_key(&self, sheet: &mut Sheet, [left, mut y]: [usize; 2], range @ [low, high]: [f32; 2]) {
        let mut marks = vec![(Self::SOLID, "solid"), (Self::SEALED, "no flow"), (Self::OUTSIDE, "outside")];
        if self.scale == Scale::Phases {
            marks.extend([(Self::PORE, "pore"), (Self::MICROPOROUS, "microporous")]);
        }
        marks.retain(|(mark, _)| self.pixels.iter().any(|pixel| pixel == mark || pixel.is_nan() && mark.is_nan()));
        match self.scale {
            Scale::Phases => {}
            Scale::Labels => marks.extend([(0.0, "interface"), (1.0, "primary grids")]),
            scale => {
                let remark = if scale == Scale::Magnitude { " (square-root scale)" } else { "" };
                sheet.print([left, y], &format!("{}{remark}", self.label), 0);
                for step in 0..BAR_WIDTH {
                    sheet.fill([left + step, y + LINE], [1, 16], self.shade(step as f32 / (BAR_WIDTH - 1) as f32));
                }
                for quarter in 0..=4 {
                    let share = (quarter as f64 / 4.0).powi(if scale == Scale::Magnitude { 2 } else { 1 });
                    let text = tick_text(f64::from(low) * (1.0 - share) + f64::from(high) * share);
                    sheet.fill([left + quarter * (BAR_WIDTH - 1) / 4, y + LINE + 16], [1, 4], INK);
                    sheet.print([left + quarter * (BAR_WIDTH - text_width(&text)) / 4, y + 2 * LINE], &text, 0);
                }
                y += 3 * LINE + 4;
            }
        }
        let mut x = left;
        for (mark, name) in marks {
            sheet.fill([x, y], [16; 2], self.colour(mark, range));
            sheet.print([x + 20, y], name, 0);
            x += 20 + text_width(name) + 2 * LETTER;
        }
    }
}

fn label_colour(label: f32) -> Colour {
    if label <= 0.0 {
        return INK;
    }
    // Steps of the golden ratio keep consecutive labels far apart in hue.
    let hue = colorous::SINEBOW.eval_continuous((f64::from(label) * 0.618_033_988_75).fract()).as_array();
    let lift = [20, 50, 80][label as usize % 3];
    hue.map(|part| (u16::from(part) * 2 / 3) as u8 + lift)
}
