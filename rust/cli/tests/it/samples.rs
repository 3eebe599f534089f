//! The sample extensions and the projects of `ext new`, built from source and tried on an image.

use crate::common::Run;
use crate::sandbox::Sandbox;

/// A sandbox with the samples and `images:v1`.
fn with_samples() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = r#""$0" .
        mkdir -p tree/usr/bin tree/secret tree/etc; cd tree; ln -s usr/bin bin; mkfifo fifo
        touch usr/bin/tool secret/key etc/kept.conf; chmod 640 etc/kept.conf
        for name in db.conf kept.conf run; do echo '${PW}' >etc/$name.in; done
        chmod 600 etc/db.conf.in; chmod 644 etc/kept.conf.in; chmod 755 etc/run.in
        $PUZZLEFS build . ../images:v1"#;
    let builder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/extensions");
    sandbox.shell(script).arg(builder).succeeds();
    sandbox
}

#[test]
fn a_policy_that_cannot_do_as_asked_fails_the_mount() {
    let sandbox = with_samples();
    for (sample, key) in [("deny-path", "deny"), ("exec-allow", "exec")] {
        let with = |options: &str| {
            sandbox.run(&format!(
                "ext try {sample}.wasm images:v1 --exec -o {options} /bin/tool"
            ))
        };
        for (path, cause) in [
            ("", "'' does not start with /"),
            ("secret", "does not start with /"),
            ("//secret", "has //"),
            ("/secret//", "has //"),
            ("/./secret", "has //"),
            ("/usr/../secret", "has //"),
            ("/bin/tool", "'/bin' is a symbolic link"),
            ("/secrte", "is not in the image"),
            ("/fifo", "is a special file"),
        ] {
            let error = with(&format!("ext_arg={key}={path}")).fails();
            assert!(error.contains(cause), "{path}: {error}");
        }
        assert!(
            with("ext_arg=typo=/usr")
                .fails()
                .contains(&format!("no ext_arg sets: {key}"))
        );
        assert!(
            with(&format!("ext_arg={key}=/usr,ext_arg=typo=/secret"))
                .fails()
                .contains("ext_arg=typo")
        );
        for (path, is_under) in [
            ("/", true),
            ("/usr/", true),
            ("/usr/bin/tool", true),
            ("/secret", false),
        ] {
            let verdict = with(&format!("ext_arg={key}={path}")).succeeds();
            assert_eq!(
                verdict.contains("denied"),
                is_under == (key == "deny"),
                "{path}: {verdict}"
            );
        }
    }
    let error = sandbox
        .run("ext try rate-limit.wasm images:v1 -o ext_arg=open=1")
        .fails();
    assert!(error.contains("does not know ext_arg=open"), "{error}");
}

#[test]
fn a_template_shows_its_secrets_to_no_more_users_than_before() {
    let templates =
        ["db.conf", "kept.conf", "run"].map(|it| format!("ext_arg=template=/etc/{it}.in"));
    let args = format!(
        "ext try template.wasm images:v1 -o {},ext_arg=PW=x",
        templates.join(",")
    );
    let said = with_samples().run(&args).succeeds();
    for part in [
        "db.conf (mode 0600",
        "kept.conf (mode 0640",
        "run (mode 0755",
    ] {
        assert!(said.contains(part), "{said}");
    }
}

/// Lets one open through for each tick of a timer.
const WAITING: &str = "#![no_std]
use puzzlefs_guest::*;
static TICKS: State<u32> = State::new(0);
on_timer!(|_| {
    TICKS.with(|it| *it += 1);
    wake_all();
});
authorize!(|request: &Request| {
    let (path, before) = (request.path(), TICKS.with(|it| *it));
    set_timer(0, 1, 0);
    wait_until(|| TICKS.with(|it| *it > before));
    output(path)
});";

#[test]
fn a_new_rust_project_passes_its_tests_and_can_wait() {
    let sandbox = Sandbox::new();
    sandbox.run("ext new 1.st").succeeds();
    assert_eq!(
        sandbox
            .shell("make -sC 1.st test")
            .succeeds()
            .matches("ok: ")
            .count(),
        5
    );
    assert!(sandbox.run("ext new 1.st").fails().contains("not empty"));

    sandbox.write("1.st/src/lib.rs", WAITING);
    let script = "make -sC 1.st; $PUZZLEFS build 1.st/src images:v1 >/dev/null; $PUZZLEFS ext try 1.st/ext-1.wasm images:v1 /lib.rs";
    let said = sandbox.shell(script).succeeds();
    assert!(said.starts_with("/lib.rs: allowed\n/lib.rs\n"), "{said}");
}

/// Its stack needs more than there is. If it reached the verdict, the open would be allowed.
const DEEP: &str = "#include <puzzlefs_guest.h>
static volatile int32_t verdict = PFS_EACCES;
static volatile char other_data[16384] = {1};
int32_t pfs_authorize(void) {
    volatile char locals[32768 + 16384 + 16];
    for (size_t i = 0; i < sizeof(locals); i++) locals[i] = 0;
    return verdict + other_data[1];
}";

#[test]
fn a_new_c_project_passes_its_tests_and_its_stack_cannot_reach_its_data() {
    let sandbox = Sandbox::new();
    sandbox.run("ext new --lang c policy").succeeds();
    assert_eq!(
        sandbox
            .shell("make -sC policy test")
            .succeeds()
            .matches("ok: ")
            .count(),
        5
    );

    sandbox.write("policy/policy.c", DEEP);
    let script = "make -sC policy; $PUZZLEFS build policy/sdk images:v1; $PUZZLEFS ext try policy/policy.wasm images:v1 / 2>&1";
    let said = sandbox.shell(script).succeeds();
    assert!(
        said.contains("trap: out of bounds") && said.contains("/: denied"),
        "{said}"
    );
}
