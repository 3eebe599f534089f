//! Our own signatures on their way through a registry.

use std::fs;

use super::site::{Site, assert_says};
use crate::common::Run;
use crate::signing::keygen;

#[test]
fn all_that_a_tag_can_hold_are_pushed_and_pulled() {
    let site = Site::new();
    site.publish(1000);
    let remote = format!("{}/app:v1", site.host);
    site.transfer(&format!("pull {remote} out:v1"));

    let (root, _) = (keygen(&site.dir, "root"), keygen(&site.dir, "build"));
    let proof = site.run("puzzlefs delegate --key root.pem --expires 1d build.pem");
    site.dir.write("proof", proof);
    let sign = |number: u32| {
        let key = "--key build.pem --delegation proof";
        site.command(&format!("puzzlefs sign {key} --name {number:0255} src:v1"))
    };
    (0..32).for_each(|number| drop(sign(number).succeeds()));
    assert_says(&sign(32).fails(), "--replace");

    site.transfer(&format!("push src:v1 {remote}"));
    site.transfer(&format!("pull {remote} out:v1"));
    site.run("puzzlefs gc out");
    let listed = site.run("puzzlefs signatures out:v1");
    assert_eq!(listed.matches(": valid, by ").count(), 32);
    let options = format!("image_key={root},image_name={:0255}", 31);
    site.run(&format!("puzzlefs verify -o {options} out:v1"));
}

#[test]
fn a_lazy_mount_checks_them_before_the_image_has_its_tag() {
    let site = Site::new();
    let (content, key) = (site.publish(1 << 20), keygen(&site.dir, "key"));
    let remote = format!("{}/app:v1", site.host);
    let mount = |tag| {
        let lazy = format!("--plain-http --lazy {remote} -o image_key={key}");
        site.command(&format!("puzzlefs mount {lazy} out:{tag} mnt"))
    };
    assert_says(&mount("v1").fails(), "it is not signed");
    site.run("puzzlefs sign --key key.pem src:v1");
    site.transfer(&format!("push src:v1 {remote}"));
    assert_says(&mount("v2").fails(), "another name, \"v1\"");
    mount("v1").succeeds();
    assert_eq!(site.tagged("out", "v1"), None);
    assert!(fs::read(site.path("mnt/file")).unwrap() == content);
    site.run("puzzlefs umount mnt");
    site.run(&format!("puzzlefs verify -o image_key={key} out:v1"));
}
