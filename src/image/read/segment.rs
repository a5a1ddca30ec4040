//! From a request to a segmented image: finds the mask, reads the image through it, and judges what was read.

use super::{
    canvas::Purpose,
    census::Census,
    reader::Scan,
    region::Region,
    request::{Location, Mask, Metadata, Request, Rule},
};
use crate::{
    Error, Result,
    image::{Core, Pores, Sighting, shape_text},
    parallel::Collective,
};

/// Reads an image. Collective: each rank reads a share of the file, and ends up with a block of the image.
pub(crate) fn read(location: &Location, request: &Request, ranks: &dyn Collective) -> Result<(Pores, Metadata)> {
    let reading = Reading { location, request, ranks };
    let (region, source) = reading.region()?.unzip();
    let Scan { pores, inside, census, mut file } = reading.scan(request, region.as_ref())?;
    let name = format!("{location} ({}, {})", file.format, shape_text(file.whole_shape));
    let refuse = |text: String| Err(Error::Input(text));
    if census.is_empty() {
        return refuse(format!("--mask and --outside leave no voxel of {name}"));
    }
    if census.has_nan {
        let way = "replace them, or add --outside nan if they lie outside the sample";
        return refuse(format!("{name} has values that are not numbers (NaN): {way}"));
    }
    let Some(rule) = &request.rule else {
        let advice = reading.advice(&census)?;
        return refuse(format!("say which voxels of {name} are pore, with --pore or --threshold.\n{advice}"));
    };
    if pores.count() == 0 {
        return refuse(format!("{name} is all solid: no voxel is pore.\n{}", census.advice("")));
    }
    if let Rule::Among(values) = rule {
        let missing = values.iter().filter(|&&value| census.lacks(value));
        file.notes.extend(missing.map(|value| format!("no voxel has the pore value {value}")));
        if census.is_greyscale() {
            file.note("the image has many values, and --pore takes only the exact ones: see --threshold");
        }
    }
    if let Some(spacing) = file.spacing.clone() {
        match (spacing.shear(pores.dimensions()), request.voxel_sides.is_empty()) {
            (Some(shear), true) => {
                let ways = "resample it on a square grid, or give --voxel-size if the header is wrong";
                return refuse(format!("{name} cannot be used, as {shear}. Voxels must be boxes: {ways}"));
            }
            (Some(shear), false) => file.warn(format!("{shear}. That is ignored, because of --voxel-size")),
            (None, true) => file.warnings.extend(spacing.doubt_of_depth()),
            (None, false) => {}
        }
    }
    match inside {
        Some(inside) => {
            let values = request.outside.iter().map(f64::to_string).collect::<Vec<_>>().join(" or ");
            let unlabelled = (!values.is_empty()).then(|| format!("the voxels whose value is not {values}"));
            let source = source.into_iter().chain(unlabelled).collect::<Vec<_>>().join(", and of that ");
            if inside.porosity() == 1.0 {
                file.warn("no voxel lies outside the sample: check --mask and --outside");
            }
            file.core = Some(Core::new(inside.dealt_like(&pores, ranks)?, source, ranks)?);
        }
        None => {
            let found = reading.cylinder_in(&pores, &file)?.filter(|found| found.is_porous);
            let warning = found.map(|found| unmasked_core(found, &census, &file));
            file.warnings.extend(warning);
        }
    }
    Ok((pores, file))
}

fn unmasked_core(Sighting { cylinder, is_bypassed, .. }: Sighting, census: &Census, file: &Metadata) -> String {
    let harm = match is_bypassed {
        true => {
            "The space round it counts as pore, so the flow goes round the core and the permeability is far too high"
        }
        false => "The space round it counts as solid, so porosity and permeability are per the whole box, and too low",
    };
    let flag =
        census.padding().map_or("--mask cylinder".into(), |value| format!("--outside {value} or --mask cylinder"));
    format!(
        "the image looks like a core plug, {}. {harm}: add {flag}",
        cylinder.shifted(file.origin().map(|at| at as f64))
    )
}

struct Reading<'a> {
    location: &'a Location,
    request: &'a Request,
    ranks: &'a dyn Collective,
}

impl Reading<'_> {
    fn scan(&self, request: &Request, region: Option<&Region>) -> Result<Scan> {
        Scan::of(self.location, request, Purpose::Image(region), self.ranks)
    }

    /// The request, for a first look at the image.
    fn glance(&self) -> Request {
        Request { keeps_values: false, planes: Vec::new(), ..self.request.clone() }
    }

    /// The mask, and what to call it.
    fn region(&self) -> Result<Option<(Region, String)>> {
        match &self.request.mask {
            Some(Mask::Image(mask)) => Ok(Some((self.read_mask(mask)?, format!("where the mask {mask} is not 0")))),
            Some(Mask::Cylinder) if self.request.rule.is_some() => self.find_cylinder(),
            _ => Ok(None),
        }
    }

    fn read_mask(&self, mask: &Location) -> Result<Region> {
        let Request { crop, shape, order, memory, .. } = *self.request;
        let rule = Some(Rule::Not(Box::new(Rule::Among(vec![0.0]))));
        let request = Request { rule, crop, shape, order, memory, ..Request::default() };
        let Scan { pores, file, census, .. } = Scan::of(mask, &request, Purpose::Mask, self.ranks)?;
        if census.has_nan {
            return Err(Error::Input(format!(
                "the mask {mask} has values that are not numbers (NaN): it must be 0 outside the sample"
            )));
        }
        let [nx, ny, _] = pores.shape();
        if file.whole_shape[2] > 1 {
            return Ok(Region::Volume(file.whole_shape, pores.into()));
        }
        let (mut inside, runs) = (vec![false; nx * ny], pores.runs(pores.block()));
        let runs: Vec<_> = runs.map(|run| [run.x.start, run.x.end].map(|x| x + nx * run.y)).collect();
        self.ranks.gather(&runs)?.into_iter().for_each(|[start, end]| inside[start..end].fill(true));
        Ok(Region::Page(file.whole_shape, nx, inside))
    }

    /// Looks in the crop, and then in the whole of its pages, as a crop may show too little of the outline.
    fn find_cylinder(&self) -> Result<Option<(Region, String)>> {
        let Scan { pores, file, .. } = self.scan(&self.glance(), None)?;
        // What is wrong with such an image is said later.
        if pores.count() == 0 {
            return Ok(None);
        }
        let origin = file.origin().map(|at| at as f64);
        let mut found = self.cylinder_in(&pores, &file)?.map(|found| found.cylinder.shifted(origin));
        if found.is_none() && pores.shape() != file.whole_shape {
            let Scan { pores, file, .. } = self.scan(&Request { crop: Default::default(), ..self.glance() }, None)?;
            found = self.cylinder_in(&pores, &file)?.map(|found| found.cylinder);
        }
        let cause = match file.whole_shape {
            [_, _, 1] => "is 2D",
            _ => "shows no round core with one phase all round it",
        };
        let ways = "check which voxels are pore, or name the outside with --outside V or --mask FILE";
        let cylinder = found.ok_or_else(|| {
            Error::Input(format!("--mask cylinder found no cylinder, as {} {cause}: {ways}", self.location))
        })?;
        Ok(Some((Region::Cylinder(cylinder.shifted(origin.map(|at| -at))), cylinder.to_string())))
    }

    fn cylinder_in(&self, pores: &Pores, file: &Metadata) -> Result<Option<Sighting>> {
        let given = Some(&self.request.voxel_sides).filter(|sides| !sides.is_empty());
        let sides = given.or(file.spacing.as_ref().map(|spacing| &spacing.sides));
        pores.find_cylinder(
            [0, 1, 2].map(|axis| sides.map_or(1.0, |sides| *sides.get(axis).unwrap_or(&sides[0]))),
            self.ranks,
        )
    }

    /// How to choose the pores. The greys round a core would draw a threshold away from the two phases within it.
    fn advice(&self, census: &Census) -> Result<String> {
        let (request, whole) = (self.request, census.advice(""));
        if !request.outside.is_empty() || matches!(request.mask, Some(Mask::Image(_))) {
            return Ok(whole);
        }
        let is_asked = request.mask.is_some();
        match census.padding() {
            Some(value) if !census.is_greyscale() => {
                return Ok(format!(
                    "{whole}\nThe value {value} fills the corners: if it lies outside the sample, add --outside {value}"
                ));
            }
            Some(value) => {
                let inside = self.scan(&Request { outside: vec![value], ..self.glance() }, None)?.census;
                let flags = if is_asked { String::new() } else { format!("--outside {value} ") };
                return Ok(format!(
                    "The value {value} fills the corners, so it is taken to lie outside the sample, and left out here.\n{}",
                    inside.advice(&flags)
                ));
            }
            None if !census.is_greyscale() => return Ok(whole),
            None => {}
        }
        // An image that is too large to segment gets the plain advice.
        let rough = Request { rule: Some(Rule::Below(census.otsu().threshold)), ..self.glance() };
        let Ok(Scan { pores, file, .. }) = self.scan(&rough, None) else { return Ok(whole) };
        let Some(Sighting { cylinder, is_porous, .. }) = self.cylinder_in(&pores, &file)? else { return Ok(whole) };
        // Voxels on the core's surface are partly outside it.
        let inside = self.scan(&self.glance(), Some(&Region::Cylinder(cylinder.narrowed(1.0))))?.census;
        if !(is_asked || is_porous || inside.otsu().is_clear) {
            return Ok(whole);
        }
        let cylinder = cylinder.shifted(file.origin().map(|at| at as f64));
        let advice = inside.advice(if is_asked { "" } else { "--mask cylinder " });
        Ok(format!("It looks like a core plug, {cylinder}. Only the core is counted here.\n{advice}"))
    }
}
