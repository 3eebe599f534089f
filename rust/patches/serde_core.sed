# Print the bits of a float, and never convert one.
s/write!\((writer|formatter), "\{\}", self\.0\)/write!(\1, "{:#x}", self.0.to_bits())/
s/self\.visit_f64\(v as f64\)/Err(Error::invalid_type(Unexpected::Other("a float"), \&self))/
/^ +serialize_f(32|64): f(32|64),$/d
/^    fmt_primitives! \{$/i fn serialize_f32(self, _: f32) -> fmt::Result { Err(fmt::Error) } fn serialize_f64(self, _: f64) -> fmt::Result { Err(fmt::Error) }
