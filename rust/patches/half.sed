# Print the bits of a float, and parse none.
s/write!\(f, "\{(:[?eE])?\}", self\.to_f32\(\)\)/write!(f, "{:#x}", self.0)/
/^impl FromStr for b?f16/i #[cfg(any())]
s/FpCategory, ParseFloatError/FpCategory/
