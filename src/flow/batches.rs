//! The uncertainty of a mean over time, by the method of batch means.

/// The record is cut into batches, whose means are nearly independent. Student's t for 95% goes with their number.
const BATCHES: usize = 8;
const STUDENT: f64 = 2.365;

/// A signal over time, as the times since its start and its integrals up to them.
#[derive(Default)]
pub(super) struct Record(Vec<[f64; 2]>);

impl Record {
    pub fn push(&mut self, step: f64, value: f64) {
        let [time, integral] = self.0.last().copied().unwrap_or_default();
        self.0.push([time + step, integral + step * value]);
    }

    fn integral(&self, until: f64) -> f64 {
        let next = self.0.partition_point(|&[time, _]| time < until).min(self.0.len() - 1);
        let ([start, before], [end, after]) = (next.checked_sub(1).map_or([0.0; 2], |at| self.0[at]), self.0[next]);
        before + (after - before) * (until - start) / (end - start)
    }

    /// Half the 95% confidence interval of the mean, as a fraction of it. Batches that resemble their neighbours,
    /// as in a drift, count as fewer.
    pub fn uncertainty(&self) -> f64 {
        let Some(&[duration, integral]) = self.0.last() else { return f64::INFINITY };
        let (count, edge) = (BATCHES as f64, |batch: usize| self.integral(duration * batch as f64 / BATCHES as f64));
        let offsets: [f64; BATCHES] =
            std::array::from_fn(|batch| count * (edge(batch + 1) - edge(batch)) / integral - 1.0);
        let squares: f64 = offsets.iter().map(|offset| offset * offset).sum();
        let neighbours: f64 = offsets.windows(2).map(|pair| pair[0] * pair[1]).sum();
        // So few batches make the correlation too low, by about one over their number.
        let correlation = (neighbours / squares.max(f64::MIN_POSITIVE) + count.recip()).clamp(0.0, 0.8);
        STUDENT * (squares / (count * (count - 1.0)) * (1.0 + correlation) / (1.0 - correlation)).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The error of the mean and its uncertainty, for uneven steps through noise that forgets itself in a unit of time.
    fn noisy_mean(seed: u64, duration: f64) -> (f64, f64) {
        let (mut random, mut record, mut noise) = (fastrand::Rng::with_seed(seed), Record::default(), 0.0);
        while record.0.last().is_none_or(|&[time, _]| time < duration) {
            let step = 0.05 + 0.1 * random.f64();
            noise += step.sqrt() * (random.f64() - 0.5) - step * noise;
            record.push(step, 5.0 + noise);
        }
        let [time, integral] = record.0[record.0.len() - 1];
        ((integral / time / 5.0 - 1.0).abs(), record.uncertainty())
    }

    #[test]
    fn the_interval_holds_the_true_mean_and_is_not_much_wider_than_it_must_be() {
        for duration in [16.0, 100.0] {
            let means: Vec<_> = (0..400).map(|seed| noisy_mean(seed, duration)).collect();
            let within = |share: f64| means.iter().filter(|(error, uncertainty)| *error <= share * uncertainty).count();
            assert!(within(1.0) >= 360 && within(0.3) <= 260, "{} and {}", within(1.0), within(0.3));
        }
    }

    #[test]
    fn a_constant_is_certain_and_a_drift_is_not() {
        let [constant, drifting] = [0.0, 1e-3].map(|slope| {
            let mut record = Record::default();
            (-50..50).for_each(|step| record.push(0.5, 1.0 + slope * f64::from(step)));
            record.uncertainty()
        });
        assert!(constant < 1e-12 && drifting > 0.05, "{constant} and {drifting}");
    }
}
