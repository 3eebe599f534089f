use crate::bench::*;
use crate::decode::inverter;

/// A generator with `path` at address 0, for `$path` in `body`.
fn generator(path: &str, body: &str) -> Vec<u8> {
    let body = body.replace(
        "$path",
        &format!("(i32.const 0) (i32.const {})", path.len()),
    );
    sign(&module(&format!(
        r#"(data (i32.const 0) "{path}") {}"#,
        hook("generate", &body)
    )))
}

const CREATE: &str = "(call $file_create $path (i32.const 0x1a4) (i32.const 0) (i32.const 0))";

#[test]
fn a_generator_reads_through_the_decoder_and_past_policies() {
    let mut bench = Bench::attaching(&[(&sign(&inverter("")), true)]);
    let keeps_part = format!(
        "{CREATE}
         (i32.ne (i32.const 6) (i32.wrap_i64 (call $file_read $path (i64.const 7) (i32.const 64) (i32.const 5))))
         (call $file_write (i32.const 64) (i32.const 6))"
    );
    let deny = sign(&module(&hook("authorize", "(i32.const 1)")));
    bench.files = vec![
        deny,
        generator("/coded", &keeps_part),
        generator("plain", &keeps_part),
    ];
    let mount = bench.mount("").unwrap();
    for path in ["/coded", "/plain"] {
        assert_eq!(bench.read(&mount, path).unwrap(), b"world\0");
    }
}

#[test]
fn a_failed_read_gives_its_error_to_the_guest() {
    let read = "(i32.sub (i32.const 0)
        (i32.wrap_i64 (call $file_read $path (i64.const 0) (i32.const 8192) (i32.const 64))))";
    let mut bench = Bench::attaching(&[(&sign(&guest("lying-decoder")), true)]);
    let long = "/".repeat(4096);
    for (path, errno) in [
        ("/absent", 2),
        ("/", 21),
        ("/plain/x", 20),
        ("/coded", EIO),
        (&long, 36),
    ] {
        bench.files = vec![generator(path, read)];
        assert_eq!(bench.refuses("", "generate: it gave error"), errno);
    }
}

#[test]
fn generated_files_are_bounded_and_plain() {
    Bench::with(sign(&guest("setuid-file"))).refuses("", "mode must be at most 0777");
    let write = "(call $file_write (i32.const 0) (i32.const 65536))";
    for (path, body, reason) in [
        (
            "/x",
            CREATE.replace("0x1a4", "0x21a4"),
            "mode must be at most 0777",
        ),
        (
            "/x",
            CREATE.replace("(i32.const 0)", "(i32.const -1)"),
            "owner cannot be -1",
        ),
        (
            "/x",
            format!("(loop {CREATE} (br 0))"),
            "256 generated files",
        ),
        ("/x", format!("{CREATE} (loop {write} (br 0))"), "4 MiB"),
        ("/x", write.into(), "before file_create"),
        ("/x", "(loop (br 0))".into(), "generate: out of fuel"),
        (
            "/absent/x",
            CREATE.into(),
            "cannot generate \"/absent/x\": no such file",
        ),
        ("/..", CREATE.into(), "not a valid file name"),
    ] {
        Bench::with(generator(path, &format!("{body} (i32.const 0)")))
            .refuses("ext_fuel=2M", reason);
    }
}

#[test]
fn files_and_requests_belong_to_their_own_hooks() {
    let both = |authorize: &str, generate: &str| {
        let [authorize, generate] = [authorize, generate].map(|it| format!("{it} (i32.const 0)"));
        Bench::with(sign(&module(
            &(hook("authorize", &authorize) + &hook("generate", &generate)),
        )))
    };
    both("", "(drop (call $request (i32.const 0)))").refuses("", "only authorize has a request");
    let mount = both("(call $file_write (i32.const 0) (i32.const 1))", "")
        .mount("")
        .unwrap();
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
    assert!(mount.host().take_log()[0].contains("only generate can use files"));
}
