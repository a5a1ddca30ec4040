//! Lengths as people write them.

/// The power of ten that takes a unit of length to metres.
fn exponent(unit: &str) -> Option<i32> {
    let unit = unit.trim().trim_matches('"').to_lowercase().replace("meter", "metre");
    Some(match unit.trim_end_matches('s') {
        "m" | "metre" => 0,
        "cm" | "centimetre" => -2,
        "mm" | "millimetre" => -3,
        // ImageJ escapes letters beyond ASCII.
        "um" | "µm" | "μm" | "\\u00b5m" | "\\u03bcm" | "micron" | "micrometre" => -6,
        "nm" | "nanometre" => -9,
        "å" | "\\u00c5" | "\\u212b" | "angstrom" | "ångström" => -10,
        "pm" | "picometre" => -12,
        _ => return None,
    })
}

/// `value` of `unit` in metres, rounded once, so that 5.345 µm is 5.345e-6 to the last digit.
pub(crate) fn metres(value: f64, unit: &str) -> Option<f64> {
    format!("{value}e{}", exponent(unit)?).parse().ok()
}

/// A length such as `5.345um` in metres. A bare number is in metres.
pub(crate) fn parse_length(text: &str) -> Option<f64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    metres(number.trim().parse().ok()?, if unit.is_empty() { "m" } else { unit })
}

/// A length in the unit that suits it.
pub(crate) fn length_text(metres: f64) -> String {
    let units = [("m", 1.0), ("mm", 1e-3), ("µm", 1e-6)];
    let (unit, size) = units.into_iter().find(|&(_, size)| metres >= size).unwrap_or(("nm", 1e-9));
    format!("{} {unit}", (metres / size) as f32)
}
