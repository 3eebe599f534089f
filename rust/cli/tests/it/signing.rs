//! `keygen`, `sign`, `signatures`, `delegate` and `revoke`, and the readers that demand signatures.

use std::fs;
use std::os::unix::fs::FileExt;

use puzzlefs_store::{Digest, Manifest, Store, from_json, media_type, to_json};
use serde_json::{Value, json};

use crate::common::Run;
use crate::sandbox::{Sandbox, blob_with};

/// Has `images:v1` and `images:v2`, whose `/version` says which they are.
pub fn images() -> Sandbox {
    let sandbox = Sandbox::new();
    for tag in ["v1", "v2"] {
        sandbox.write("tree/version", format!("this is {tag}"));
        sandbox.run(&format!("build tree images:{tag}")).succeeds();
    }
    sandbox
}

/// Makes `NAME.pem`, and returns its public key.
pub fn keygen(sandbox: &Sandbox, name: &str) -> String {
    let key = sandbox.run(&format!("keygen {name}.pem")).succeeds();
    key.trim().into()
}

#[track_caller]
fn reads(sandbox: &Sandbox, image: &str, options: &str) -> String {
    let cat = format!("cat -o {options} {image} version");
    sandbox.run(&cat).succeeds()
}

#[track_caller]
fn refuses(sandbox: &Sandbox, image: &str, options: &str, reason: &str) {
    let error = sandbox
        .run(&format!("cat -o {options} {image} version"))
        .fails();
    assert!(error.contains(reason), "{reason:?} is not in: {error}");
}

fn listed(sandbox: &Sandbox, image: &str) -> Vec<Value> {
    let list = sandbox
        .run(&format!("signatures --json {image}"))
        .succeeds();
    serde_json::from_str(&list).unwrap()
}

fn edit_index(sandbox: &Sandbox, edit: impl FnOnce(&mut Vec<Value>)) {
    let index = fs::read(sandbox.path("images/index.json")).unwrap();
    let mut index: Value = serde_json::from_slice(&index).unwrap();
    edit(index["manifests"].as_array_mut().unwrap());
    sandbox.write("images/index.json", format!("{index:#}"));
}

fn manifest(sandbox: &Sandbox, tag: &str) -> Digest {
    let store = Store::open(sandbox.path("images")).unwrap();
    store.resolve(tag).unwrap().digest
}

#[test]
fn every_reader_takes_a_signed_image_and_refuses_another() {
    let sandbox = images();
    let (key, other) = (keygen(&sandbox, "key"), keygen(&sandbox, "other"));
    let before = sandbox.run("inspect --json images:v1").succeeds();
    sandbox.run("sign --key key.pem images:v1").succeeds();
    assert_eq!(sandbox.run("inspect --json images:v1").succeeds(), before);

    for command in [
        "cat IMAGE version",
        "extract IMAGE out",
        "verify IMAGE",
        "export IMAGE out.tar",
        "mount --fuse IMAGE mnt",
    ] {
        let run = |image, keys: &str| {
            let command = command.replace("IMAGE", image);
            sandbox.run(&format!("{command} -o image_key={keys}"))
        };
        assert!(run("images:v2", &key).fails().contains("it is not signed"));
        let error = run("images:v1", &other).fails();
        assert!(error.contains(&format!("claims the key {key}")), "{error}");
        run("images:v1", &format!("{other},image_key={key}")).succeeds();
    }
    for dir in ["out", "mnt"] {
        let version = fs::read(sandbox.path(dir).join("version")).unwrap();
        assert_eq!(version, b"this is v1");
    }
}

#[test]
fn another_signed_image_under_the_tag_is_refused() {
    let sandbox = images();
    let options = &format!("image_key={}", keygen(&sandbox, "key"));
    for tag in ["v1", "v2"] {
        let sign = format!("sign --key key.pem images:{tag}");
        sandbox.run(&sign).succeeds();
    }
    edit_index(&sandbox, |entries| {
        let (mut old, tag) = (entries[0].clone(), "org.opencontainers.image.ref.name");
        old["annotations"][tag] = "v2".into();
        entries[1]["digest"] = old["digest"].clone();
        entries.push(old);
    });
    refuses(&sandbox, "images:v2", options, "another name, \"v1\"");
    let named = format!("{options},image_name=v0,image_name=v1");
    assert_eq!(reads(&sandbox, "images:v2", &named), "this is v1");
    edit_index(&sandbox, |entries| drop(entries.pop()));
    refuses(&sandbox, "images:v2", options, "that of another image");
}

#[test]
fn a_name_replaces_the_tag_and_a_digest_needs_none() {
    let sandbox = images();
    let options = &format!("image_key={}", keygen(&sandbox, "key"));
    let sign = "sign --key key.pem images:v1 --name";
    sandbox.run(&format!("{sign} shop/app:v1")).succeeds();
    assert!(
        sandbox
            .run(&format!("{sign} a,b"))
            .fails()
            .contains("--name")
    );
    refuses(&sandbox, "images:v1", options, "\"shop/app:v1\"");
    reads(
        &sandbox,
        "images:v1",
        &format!("{options},image_name=shop/app:v1"),
    );
    refuses(&sandbox, "images:v1", "image_name=v1", "needs image_key=");

    let mount = |tag, more| {
        let manifest = manifest(&sandbox, tag);
        let options = format!("{options},image_manifest={manifest}{more}");
        sandbox.run(&format!("mount --fuse -o {options} images mnt"))
    };
    assert!(mount("v2", "").fails().contains("it is not signed"));
    assert!(
        mount("v1", ",image_name=v1")
            .fails()
            .contains("another name")
    );
    mount("v1", "").succeeds();
}

#[test]
fn no_blob_of_a_signed_image_can_be_altered() {
    let sandbox = images();
    let options = &format!("image_key={}", keygen(&sandbox, "key"));
    sandbox.run("sign --key key.pem images:v1").succeeds();
    sandbox.run("rm images:v2").succeeds();
    sandbox.run("gc images").succeeds();
    for held in [&b"this is v1"[..], b"version", b"schemaVersion"] {
        let blob = blob_with(&sandbox.path("images"), held);
        let sound = fs::read(&blob).unwrap();
        fs::write(&blob, sound.to_ascii_uppercase()).unwrap();
        refuses(&sandbox, "images:v1", options, "damaged");
        fs::write(&blob, sound).unwrap();
    }
    assert_eq!(reads(&sandbox, "images:v1", options), "this is v1");
    let unchecked = format!("{options},verify=none");
    refuses(&sandbox, "images:v1", &unchecked, "verify=none would leave");
}

#[test]
fn signatures_add_up_and_last_as_long_as_their_image() {
    let sandbox = images();
    let keys = ["a", "b"].map(|name| format!("image_key={}", keygen(&sandbox, name)));
    edit_index(&sandbox, |entries| entries[1]["urls"] = json!(["kept"]));
    for key in ["a", "b", "a"] {
        let sign = format!("sign --key {key}.pem images:v2");
        sandbox.run(&sign).succeeds();
    }
    edit_index(&sandbox, |entries| {
        assert_eq!(entries[1]["urls"][0], "kept")
    });
    for command in [
        "build tree images:v2",
        "pull oci:images:v1 copy:v1",
        "delta images:v1 images:v2 update",
        "apply update copy:v2",
        "gc copy",
    ] {
        sandbox.run(command).succeeds();
    }
    assert_eq!(listed(&sandbox, "copy:v2").len(), 2);
    for key in &keys {
        assert_eq!(reads(&sandbox, "copy:v2", key), "this is v2");
    }

    sandbox.run("sign --replace --key b.pem copy:v2").succeeds();
    refuses(&sandbox, "copy:v2", &keys[0], "no trusted key");
    sandbox.write("tree/version", "changed");
    sandbox.run("build tree copy:v2").succeeds();
    refuses(&sandbox, "copy:v2", &keys[1], "it is not signed");
}

#[test]
fn the_image_below_an_index_and_upstreams_can_be_signed_and_an_ordinary_one_cannot() {
    let sandbox = images();
    let options = &format!("image_key={}", keygen(&sandbox, "key"));
    let store = Store::open(sandbox.path("images")).unwrap();
    let index = json!({"schemaVersion": 2, "manifests": [store.resolve("v1").unwrap()]});
    let writer = store.writer().unwrap();
    let entry = writer.put_as(media_type::INDEX, &to_json(&index)).unwrap();
    writer.tag("all", &entry).unwrap();
    sandbox.run("sign --key key.pem images:all").succeeds();
    sandbox.run("pull oci:images:all copy:all").succeeds();
    for image in ["images:all", "copy:all"] {
        assert_eq!(reads(&sandbox, image, options), "this is v1");
    }

    let fixtures = puzzlefs_testkit::fixtures();
    let golden = fixtures.iter().filter(|it| it.image.starts_with("golden"));
    let signed = golden.filter(|it| it.tag == "zstd").map(|fixture| {
        let dir = fixture.unpack();
        let image = dir.image(&fixture.tag);
        let verify = format!("verify -o {options} {image}");
        sandbox.run(&verify).fails();
        let sign = format!("sign --key key.pem {image}");
        sandbox.run(&sign).succeeds();
        sandbox.run(&verify).succeeds();
    });
    assert!(signed.count() >= 3);

    sandbox.run("export images:v1 oci:plain:v1").succeeds();
    let error = sandbox.run("sign --key key.pem plain:v1").fails();
    assert!(error.contains("puzzlefs build"), "{error}");
}

#[test]
fn openssl_checks_our_signature_and_we_take_one_that_it_made() {
    let sandbox = images();
    let script = r#"
        openssl genpkey -algorithm ed25519 -out key.pem
        openssl pkey -in key.pem -pubout -out key.pub
        "$PUZZLEFS" sign --key key.pem images:v1
        line=$(grep -o 'puzzlefs-image-1 [^"]*' images/index.json)
        printf %s "${line% *}" >message
        echo "${line##* }" | tr a-f A-F | basenc -d --base16 >signature
        openssl pkeyutl -verify -rawin -pubin -inkey key.pub -in message -sigfile signature >&2

        key=$(openssl pkey -pubin -in key.pub -outform DER | tail -c 32 | basenc --base16 | tr A-F a-f)
        printf %s "puzzlefs-image-1 $key $0 v2" >message
        openssl pkeyutl -sign -rawin -inkey key.pem -in message -out signature
        printf %s "$(cat message) $(basenc -w0 --base16 signature | tr A-F a-f)""#;
    let digest = manifest(&sandbox, "v2").hex();
    let line = sandbox.shell(script).arg(digest).succeeds();
    edit_index(&sandbox, |entries| {
        entries[1]["annotations"]["io.puzzlefs.signature.openssl"] = line.into();
    });
    let key = sandbox.run("pubkey key.pub").succeeds();
    let options = format!("image_key={}", key.trim());
    assert_eq!(reads(&sandbox, "images:v2", &options), "this is v2");
}

#[test]
fn a_build_key_signs_for_its_root_until_that_revokes_it() {
    let sandbox = images();
    let (root, build) = (keygen(&sandbox, "root"), keygen(&sandbox, "build"));
    let delegate = format!("delegate --key root.pem --expires 2999-01-01 {build}");
    let line = sandbox.run(&delegate).succeeds();
    sandbox.write("proof", format!("\u{feff}{}", line.replace(' ', "\r\n")));
    let sign = "sign --key build.pem --delegation proof images:v1";
    sandbox.run(sign).succeeds();
    let options = format!("image_key={root},trust_file=trust");
    sandbox.write("trust", "");
    assert_eq!(reads(&sandbox, "images:v1", &options), "this is v1");
    let expected = json!({
        "key": build, "name": "v1", "state": "valid", "root": root, "expires": 32_472_144_000_u64,
    });
    assert_eq!(listed(&sandbox, "images:v1"), [expected]);

    let revocation = sandbox.run("revoke --key root.pem build.pem").succeeds();
    sandbox.write("trust", format!("image_key={root}\n{revocation}"));
    let revoked = format!("the key {build} was revoked");
    refuses(&sandbox, "images:v1", &options, &revoked);
    let mount = "mount --fuse -o trust_file=trust images:v1 mnt";
    assert!(sandbox.run(mount).fails().contains(&revoked));
    sandbox.run("sign --key root.pem images:v1").succeeds();
    sandbox.run(mount).succeeds();

    sandbox.write("trust", &revocation[1..]);
    refuses(&sandbox, "images:v1", &options, "trust: line 1 is not");
    refuses(
        &sandbox,
        "images:v1",
        "trust_file=lost",
        "lost: no such file",
    );
}

#[test]
fn a_delegation_that_no_mount_would_take_is_refused_at_once() {
    let sandbox = images();
    let (_, build) = (keygen(&sandbox, "root"), keygen(&sandbox, "build"));
    let delegate = |rest: &str| sandbox.run(&format!("delegate --key root.pem --expires {rest}"));
    let sound = delegate(&format!("1d {build}")).succeeds();
    let root = fs::read_to_string(sandbox.path("root.pem")).unwrap();
    let root = ed25519_compact::KeyPair::from_pem(&root).unwrap();
    let (key, uses) = (
        build.parse::<Digest>().unwrap().0,
        puzzlefs_trust::Uses::Both,
    );
    for (proof, reason) in [
        (
            delegate("1d --for extensions build.pem").succeeds(),
            "only extensions",
        ),
        (
            delegate(&format!("1d {}", "1".repeat(64))).succeeds(),
            "is for the key",
        ),
        (
            puzzlefs_trust::Delegation::sign(&root, &key, uses, 9).to_string(),
            "has expired",
        ),
        (sound.replace("images ", "images 1"), "altered or forged"),
        (build, "is not the output of"),
    ] {
        sandbox.write("proof", proof);
        let sign = "sign --key build.pem --delegation proof images:v1";
        let error = sandbox.run(sign).fails();
        assert!(error.contains(reason), "{error}");
    }
    assert!(listed(&sandbox, "images:v1").is_empty());
    assert!(delegate("2001-01-01 build.pem").fails().contains("future"));
    assert!(delegate("1d abc").fails().contains("neither 64"));
}

#[test]
fn the_host_binds_every_mount_whatever_its_options_as_root() {
    let mut sandbox = images();
    let (host, own) = (keygen(&sandbox, "host"), keygen(&sandbox, "own"));
    for signing in ["host.pem images:v1", "own.pem images:v2"] {
        sandbox.run(&format!("sign --key {signing}")).succeeds();
    }
    sandbox.write("etc/puzzlefs/trust", format!("image_key={host}\n"));
    sandbox.cover("/etc", "etc");
    let mount = |rest: &str| sandbox.run(&format!("mount --fuse {rest} mnt"));
    for (rest, reason) in [
        ("images:v2", "/etc/puzzlefs/trust refuses the image"),
        (&format!("-o image_key={own} images:v2"), "trust refuses"),
        (
            &format!("-o image_key={own} images:v1"),
            "image_key refuses",
        ),
        ("-o verify=none images:v1", "verify=none would leave"),
    ] {
        let error = mount(rest).fails();
        assert!(error.contains(reason), "{error}");
    }
    sandbox.run("cat images:v2 version").succeeds();
    mount("images:v1").succeeds();
    sandbox.run("umount mnt").succeeds();

    sandbox.write("etc/puzzlefs/trust", format!("revoked_key={own}"));
    refuses(
        &sandbox,
        "images:v2",
        &format!("image_key={own}"),
        "revoked",
    );
    sandbox.write("etc/puzzlefs/trust", "");
    assert!(mount("images:v1").fails().contains("it is empty"));
}

#[test]
fn an_extension_is_signed_for_a_root_and_revoked_like_an_image() {
    let sandbox = images();
    let (root, build) = (keygen(&sandbox, "root"), keygen(&sandbox, "build"));
    let policy = r#"(module (memory (export "memory") 1)
        (func (export "authorize") (result i32) (i32.const 1)))"#;
    sandbox.write("deny.wat", policy);
    let sign = |uses| {
        let delegate = format!("delegate --key root.pem --expires 1d --for {uses} {build}");
        sandbox.write("proof", sandbox.run(&delegate).succeeds());
        sandbox.run("ext sign --key build.pem --delegation proof deny.wat -o deny.wasm")
    };
    assert!(sign("images").fails().contains("--for extensions"));
    sign("images,extensions").succeeds();
    let check = format!("ext check --ext-key {root} deny.wasm");
    let report = sandbox.run(&check).succeeds();
    assert!(
        report.contains(&format!("for:       {root} until")),
        "{report}"
    );

    sandbox
        .run("ext attach --optional images:v2 deny.wasm")
        .succeeds();
    sandbox.write(
        "revoked",
        sandbox.run("revoke --key root.pem build.pem").succeeds(),
    );
    for (image, options) in [("images:v1", "ext=deny.wasm,"), ("images:v2", "")] {
        let mount = format!("mount --fuse {image} mnt -o {options}ext_key={root}");
        sandbox.run(&mount).succeeds();
        let denial = fs::read(sandbox.path("mnt/version")).unwrap_err();
        assert_eq!(denial.raw_os_error(), Some(1));
        sandbox.run("umount mnt").succeeds();
        let error = sandbox.run(&format!("{mount},trust_file=revoked")).fails();
        assert!(error.contains(&format!("{build} was revoked")), "{error}");
    }
}

#[test]
fn no_byte_of_a_signed_and_encrypted_image_can_change() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/file", "content");
    sandbox.write("tenant.key", [7; 32]);
    let key = keygen(&sandbox, "key");
    for command in [
        "build --encrypt tenant.key tree images:v1",
        "sign --key key.pem images:v1",
    ] {
        sandbox.run(command).succeeds();
    }
    let options = format!(
        "image_key={key},key_file={}",
        sandbox.path("tenant.key").display()
    );
    let trust = puzzlefs_rootfs::open::Trust {
        options: vec![options.into()],
        ..Default::default()
    };
    let image = format!("{}:v1", sandbox.path("images").display());
    let read = || {
        let contents = trust.open(&image.parse().unwrap()).ok()?;
        let extent = contents.image().resolve(b"file").unwrap().pieces().next()?;
        Some(
            extent
                .slice(&contents.chunk(&extent.chunk).ok()?)
                .ok()?
                .to_vec(),
        )
    };

    let store = Store::open(sandbox.path("images")).unwrap();
    let mut blobs = store.blobs().unwrap();
    // No mount reads the config.
    let manifest: Manifest = from_json(&store.read(&manifest(&sandbox, "v1")).unwrap()).unwrap();
    blobs.retain(|(digest, _)| *digest != manifest.config.digest);
    assert_eq!(blobs.len(), 3);
    for (digest, _) in blobs {
        let sound = store.read(&digest).unwrap();
        let file = fs::File::options()
            .write(true)
            .open(store.blob_path(&digest))
            .unwrap();
        for (at, byte) in (0..).zip(sound) {
            file.write_all_at(&[byte ^ 1], at).unwrap();
            assert_eq!(read(), None, "byte {at} of {digest}");
            file.write_all_at(&[byte], at).unwrap();
        }
    }
    assert_eq!(read().unwrap(), b"content");
}
