//! Sizes and times on the command line.

use std::time::Duration;

/// Bytes, with an optional `K`, `M` or `G` for powers of 1024.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let lower = text.trim().to_ascii_lowercase();
    let (number, unit) = lower.split_at(lower.find(|c: char| c.is_alphabetic()).unwrap_or(lower.len()));
    let invalid = || "expected a size such as 64M".to_owned();
    let shift = match unit {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        _ => return Err(invalid()),
    };
    let bytes = number.trim().parse::<f64>().map_err(|_| invalid())? * f64::from(1 << shift);
    if bytes >= 1.0 { Ok(bytes as usize) } else { Err(invalid()) }
}

pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 10 or 0.5".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, bytes) in [("64M", 64 << 20), ("1.5k", 1536), ("2 GiB", 2 << 30), ("100", 100)] {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "M", "-1M", "0", "64X", "nan", "1e3"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn seconds() {
        assert_eq!(parse_seconds("0.5"), Ok(Duration::from_millis(500)));
        assert!(["-1", "inf", "nan", "1s"].iter().all(|text| parse_seconds(text).is_err()));
    }
}
