//! Dates in UTC, read and shown.

use std::time::UNIX_EPOCH;

use anyhow::{Context, Result};

const HOUR: i64 = 60 * 60;
const DAY: i64 = 24 * HOUR;
const DAYS_IN_400_YEARS: i64 = 146_097;

/// The seconds since 1970.
pub fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

fn month_lengths(year: i64) -> [i64; 12] {
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let february = 28 + i64::from(is_leap);
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

fn year_length(year: i64) -> i64 {
    month_lengths(year).iter().sum()
}

/// A date, which starts at midnight, or a time from now.
pub fn parse_expiry(text: &str) -> Result<u64> {
    let from_now = |(unit, seconds): (char, i64)| {
        let count: u32 = text.strip_suffix(unit)?.parse().ok()?;
        now().checked_add_signed(i64::from(count) * seconds)
    };
    let relative = [('d', DAY), ('h', HOUR)].into_iter().find_map(from_now);
    let expiry = relative.or_else(|| midnight(text));
    expiry.context("write a date such as 2030-01-31, or a time from now such as 90d or 12h")
}

fn midnight(date: &str) -> Option<u64> {
    let numbers: Option<Vec<i64>> = date.split('-').map(|it| it.parse().ok()).collect();
    let [year @ 1970..=9999, month @ 1..=12, day] = numbers?[..] else {
        return None;
    };
    let months = month_lengths(year);
    let (before, rest) = months.split_at(month as usize - 1);
    let days = (1970..year).map(year_length).chain(before.iter().copied());
    (1..=rest[0])
        .contains(&day)
        .then(|| ((days.sum::<i64>() + day - 1) * DAY).cast_unsigned())
}

/// Seconds since 1970, such as `2024-02-29 23:59`.
pub fn show(time: i64) -> String {
    let (days, seconds) = (time.div_euclid(DAY), time.rem_euclid(DAY));
    let mut year = 1970 + 400 * days.div_euclid(DAYS_IN_400_YEARS);
    let mut day = days.rem_euclid(DAYS_IN_400_YEARS);
    while day >= year_length(year) {
        day -= year_length(year);
        year += 1;
    }
    let (lengths, mut month) = (month_lengths(year), 0);
    while day >= lengths[month] {
        day -= lengths[month];
        month += 1;
    }
    let (month, day, hour, minute) = (month + 1, day + 1, seconds / HOUR, seconds / 60 % 60);
    format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_follow_the_calendar() {
        for (secs, shown) in [
            (0, "1970-01-01 00:00"),
            (-1, "1969-12-31 23:59"),
            (951_825_600, "2000-02-29 12:00"),
            (4_107_542_400, "2100-03-01 00:00"),
            (i64::MAX, "292277026596-12-04 15:30"),
        ] {
            assert_eq!(show(secs), shown);
        }
    }
}
