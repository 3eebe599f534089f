//! The manual of extensions, and what is made from a record.

use std::fs;

use crate::common::{BINARY, Run};
use crate::sandbox::Sandbox;

const TOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// The VM's suite `confining` runs the section that needs containerd.
#[test]
fn the_manuals_commands_work_as_root() {
    let manual = fs::read_to_string(format!("{TOP}/docs/extensions.md")).unwrap();
    let sections = manual
        .split("\n## ")
        .filter(|it| !it.starts_with("Confine a container"));
    let blocks = sections.flat_map(|section| section.split("```sh\n").skip(1));
    let script: String = blocks.filter_map(|it| it.split("```").next()).collect();
    let script = format!(
        "rmdir mnt; PATH={}:$PATH; {TOP}/scripts/extensions samples; {}",
        BINARY.strip_suffix("/puzzlefs").unwrap(),
        script.replace("/usr/share/puzzlefs/extensions", "samples")
    );
    let said = Sandbox::new().shell(&script).succeeds();
    for part in [
        "/greeting: denied",
        "\nhello\n",
        "\ngreeting\ngreeting\nkeys\n",
        "ok: ",
    ] {
        assert!(said.contains(part), "no {part:?} in {said}");
    }
}

fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in ["bin/tool", "bin/other", "etc/seen", "etc/caf\u{e9} \"\\\n "] {
        sandbox.write(&format!("tree/{name}"), name);
    }
    sandbox.run("build tree images:v1").succeeds();
    sandbox
}

#[test]
fn an_allow_list_allows_just_the_recorded_uses() {
    let sandbox = with_image();
    let text = "\u{feff}# by hand\r\n\r\nexec /bin/tool \r\n  look\t//etc/seen\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    // More paths than the least number of buckets, so that chains are walked.
    let others: String = (0..5000)
        .map(|it| format!("read /bin/othe{it}\n"))
        .collect();
    sandbox.write("edited", utf16);
    sandbox.write("others", others);
    let tried = |flags: &str, paths: &str| {
        sandbox
            .run(&format!("ext allow-list {flags} -o list.wasm"))
            .succeeds();
        let said = sandbox
            .run(&format!("ext try list.wasm images:v1 {paths}"))
            .succeeds();
        let lines = said.lines().filter(|line| !line.starts_with("name="));
        let lines: Vec<_> = lines.filter_map(|line| line.split(" (os").next()).collect();
        lines.join("; ")
    };
    assert_eq!(
        tried("edited others", "--exec /bin/tool /bin/other"),
        "/bin/tool: allowed; /bin/other: denied: No such file or directory; look /bin/other"
    );
    assert_eq!(
        tried("edited", "/bin/tool /etc/seen"),
        "/bin/tool: denied: Permission denied; /etc/seen: denied: Permission denied; \
         read /bin/tool; read /etc/seen"
    );
    assert_eq!(
        tried("--audit edited", "/bin/other /bin/other /"),
        "/bin/other: allowed; /bin/other: allowed; /: allowed; look /bin/other; read /bin/other; read /"
    );
}

#[test]
fn a_bad_record_is_refused_with_its_line() {
    let sandbox = with_image();
    for (text, cause) in [
        (
            "read /a\n/bin/tool",
            "record, line 2: a line of a record starts with",
        ),
        ("read bin", "does not start with /"),
        ("read /bin/../etc", "has . or .."),
        (r"read /a\b", "a backslash must start"),
        ("# nothing", "has no path"),
    ] {
        sandbox.write("record", text);
        for command in [
            "ext allow-list record -o out",
            "build --only record tree images:slim",
        ] {
            let error = sandbox.run(command).fails();
            assert!(error.contains(cause), "{error}");
        }
    }
    let error = sandbox
        .run("ext allow-list --audit record -o record")
        .fails();
    assert!(error.contains("is a record"), "{error}");
}

/// The output is longer than one xattr can be, and than the policy's first page of memory.
#[test]
fn a_slim_image_has_what_a_mount_recorded_as_root() {
    let script = r#"
        puzzlefs() { "$PUZZLEFS" "$@"; }
        mkdir tree/many; (cd tree/many; seq -f %0200g 400 | xargs touch); ln -s etc tree/link
        puzzlefs build tree images:v1 >/dev/null
        puzzlefs ext allow-list --audit -o list.wasm
        KEY=$(puzzlefs ext keygen key.pem)
        puzzlefs ext sign --key key.pem list.wasm -o list.wasm
        puzzlefs mount -o ext=list.wasm,ext_key=$KEY images:v1 mnt
        cat mnt/link/caf* mnt/many/* >/dev/null
        puzzlefs ext output mnt >record
        echo read /gone >>record
        puzzlefs build --only record tree images:slim 2>&1 >/dev/null
        puzzlefs extract images:slim slim
        rm -r tree/bin tree/etc/seen
        diff -r tree slim"#;
    let said = with_image().shell(script).succeeds();
    assert!(
        said.contains("lacks 1 of the paths to keep, such as /gone"),
        "{said}"
    );
}
