//! Plain arrays as vectors, which the compiler vectorises for the target's baseline.
//!
//! Half precision is converted by integer arithmetic, since `half` tests for the instruction at each value.

use super::vector::{Batch, LANES, LARGEST_HALF, Line, SingleVector, TINY, Vector};
use bytemuck::cast;
use half::f16;

/// The sign bit of an f16, the further bits of an f32's fraction, and the difference of their exponents' biases.
const SIGN: u32 = 1 << 15;
const EXTRA_BITS: u32 = f32::MANTISSA_DIGITS - f16::MANTISSA_DIGITS;
const REBIAS: u32 = ((f32::MAX_EXP - f16::MAX_EXP) as u32) << (f32::MANTISSA_DIGITS - 1);
const LEAST_NORMAL: f32 = f16::MIN_POSITIVE.to_f32_const();

impl SingleVector for Batch {
    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}

impl Vector for Line {
    const FEW_REGISTERS: bool = cfg!(target_arch = "x86_64");
    type Single = Batch;

    #[inline(always)]
    fn widen(values: &[f32; LANES]) -> Self {
        Self(values.map(f64::from))
    }

    #[inline(always)]
    fn widen_half(values: &[f16; LANES]) -> Self {
        let mut singles = [0.0; LANES];
        for (single, half) in singles.iter_mut().zip(values) {
            let bits = u32::from(half.to_bits());
            let normal = f32::from_bits(((bits & !SIGN) << EXTRA_BITS) + REBIAS);
            // A subnormal has no leading one, and the second term is then the smaller. No operand is ever subnormal.
            let subnormal = 2.0 * normal - LEAST_NORMAL;
            let magnitude = if subnormal < normal { subnormal } else { normal };
            *single = f32::from_bits(magnitude.to_bits() | (bits & SIGN) << 16);
        }
        let [low, high] = cast(singles);
        Self::widen(&cast([in_one_register(low), in_one_register(high)]))
    }

    #[inline(always)]
    fn to_f16(values: &[f32; LANES]) -> [f16; LANES] {
        let mut halves = [f16::ZERO; LANES];
        for (half, value) in halves.iter_mut().zip(values) {
            let magnitude = value.abs().min(LARGEST_HALF);
            let bits = magnitude.to_bits();
            // Ties go to the even neighbour. The last place of 0.5 is that of a subnormal, so adding it rounds one.
            let rounding = (1 << (EXTRA_BITS - 1)) - 1 + (bits >> EXTRA_BITS & 1);
            let normal = (bits + rounding).wrapping_sub(REBIAS) >> EXTRA_BITS;
            let subnormal = (magnitude + 0.5).to_bits() - 0.5f32.to_bits();
            let rounded = if magnitude < LEAST_NORMAL { subnormal } else { normal };
            *half = f16::from_bits((rounded | value.to_bits() >> 16 & SIGN) as u16);
        }
        halves
    }

    #[inline(always)]
    fn narrow(self) -> [f32; LANES] {
        self.0.map(|value| value as f32).map(|value| if value.abs() < TINY as f32 { 0.0 } else { value })
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] + a.0[lane] * b.0[lane]))
    }

    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}

/// The same values, which the compiler then has to compute together. Before a widening it would take them two at a time.
#[inline(always)]
fn in_one_register(values: [f32; 4]) -> [f32; 4] {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: there is no instruction.
    unsafe {
        let mut register: std::arch::x86_64::__m128 = cast(values);
        std::arch::asm!("/* {} */", inout(xmm_reg) register, options(pure, nomem, nostack, preserves_flags));
        cast(register)
    }
    #[cfg(not(target_arch = "x86_64"))]
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_finite_half_and_every_tie_converts_as_the_standard_says() {
        for bits in (0..f16::MAX.to_bits()).flat_map(|bits| [bits, bits | SIGN as u16]) {
            let [half, next] = [bits, bits + 1].map(f16::from_bits);
            assert_eq!(Line::widen_half(&[half; LANES]).0[0].to_bits(), half.to_f64().to_bits());
            let (exact, tie) = (half.to_f32(), (half.to_f32() + next.to_f32()) / 2.0);
            let values = [exact, tie, tie.next_up(), tie.next_down(), 1e-3 * tie, 1e3 * tie, 1e30, -1e-30];
            let expected = values.map(|value| f16::from_f32(value.clamp(-LARGEST_HALF, LARGEST_HALF)).to_bits());
            assert_eq!(Line::to_f16(&values).map(f16::to_bits), expected);
        }
    }
}
