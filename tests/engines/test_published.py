"""Images that `puzzlefs publish` wrote."""

import json
import signal
from typing import Any

from case import Case
from daemons import PUZZLEFS, Failed, run
from images import ARCHITECTURE, Layer, app_layers, awkward_layers, base_layer, noise

MARKER = "containerd.io/snapshot/puzzlefs.marker.v1"
CHECK = "cat /app/version; cat /app/data* | wc -c"


class Published(Case):
    def manifest(self, tag: str, entry: int = 0) -> dict[str, Any]:
        entries = self.registry.document("app", tag)["manifests"]
        return self.registry.document("app", entries[entry]["digest"])

    def downloaded_layers(self, tag: str) -> set[str]:
        layers = {layer["digest"] for layer in self.manifest(tag)["layers"]}
        return layers & {digest for digest, _ in self.registry.downloads()}

    def downloaded_bytes(self) -> int:
        return sum(size for _, size in self.registry.downloads())

    def test_it_is_the_same_image_with_us_and_without(self) -> None:
        self.start(2)
        plain = self.push("plain", awkward_layers()[:-1])
        image = self.publish("v1", awkward_layers()[:-1])
        self.engine.pull(image)
        ours = self.tree(image, "puzzlefs")
        self.assertEqual(self.downloaded_layers("v1"), set())
        for name in (image, plain):
            self.engine.pull(name, "overlayfs")
            self.assertEqual(self.tree(name, "overlayfs"), ours)
        self.assertEqual(self.engine.run(image, "cat /home/c", snapshotter="overlayfs"), "c")
        self.assert_all_is_freed()

    def test_an_encrypted_image_runs_only_where_its_key_is(self) -> None:
        ours, theirs = self.dir / "ours.key", self.dir / "theirs.key"
        ours.write_text("1f" * 32 + "\n")
        theirs.write_text("2e" * 32 + "\n")
        self.start(2, "-o", f"key_file={ours}")
        foreign = self.publish("foreign", app_layers(1), "--encrypt", str(theirs))
        with self.assertRaisesRegex(Failed, "wrong key"):
            self.engine.pull(foreign)

        old = self.publish("v1", app_layers(1), "--encrypt", str(ours))
        new = self.publish("v2", app_layers(2), "--encrypt", str(ours), "--base", "v1")
        self.assertEqual([it["size"] for it in self.manifest("v1")["layers"]], [1536, 1024])
        self.engine.pull(old)
        self.assertEqual(self.engine.run(old, CHECK), "1\n6000024\n")
        self.snapshotter.wait_until_whole()
        before = self.downloaded_bytes()
        self.engine.pull(new)
        self.snapshotter.wait_until_whole()
        self.assertLess(self.downloaded_bytes() - before, 300e3)
        self.assertEqual(self.engine.run(new, CHECK), "2\n6000024\n")

        clear = self.push("clear", app_layers(1))
        self.engine.pull(clear)
        self.assertEqual(self.engine.run(clear, CHECK), "1\n6000024\n")
        self.assert_all_is_freed()

    def test_an_update_fetches_little_and_a_whole_image_needs_no_registry(self) -> None:
        self.start(2)
        old = self.publish("v1", app_layers(1))
        new = self.publish("v2", app_layers(2), "--base", "v1")
        self.engine.pull(old)
        self.snapshotter.wait_until_whole()
        before = self.downloaded_bytes()
        self.engine.pull(new)
        self.snapshotter.wait_until_whole()
        self.assertLess(self.downloaded_bytes() - before, 300e3)
        self.registry.stop()
        self.snapshotter.stop()
        self.snapshotter.start()
        self.engine.stop()
        self.engine.start()
        self.assertEqual(self.engine.run(new, CHECK), "2\n6000024\n")
        self.assert_all_is_freed()

    def test_a_file_that_changed_throughout_comes_as_a_delta(self) -> None:
        def layers(version: int) -> list[bytes]:
            program = bytearray(noise(7, 3_000_000))
            program[::10_000] = bytes([version]) * 300
            return [base_layer(), Layer().add("program", bytes(program)).finish()]

        def cost_of(tag: str, version: int) -> int:
            before = self.downloaded_bytes()
            self.engine.pull(self.name(tag))
            self.snapshotter.wait_until_whole()
            said = self.engine.run(self.name(tag), "head -c 10001 /program | tail -c 1")
            self.assertEqual(said, chr(version))
            return self.downloaded_bytes() - before

        self.start(2)
        self.publish("v1", layers(65))
        self.assertGreater(cost_of("v1", 65), 3e6)
        self.publish("v2", layers(66))
        self.publish("v3", layers(67), "--base", "v2", "--base", "v1")
        self.assertLess(cost_of("v3", 67), 100e3)
        self.publish("v3", self.layout.tag("v4", self.layout.image(layers(68))))
        self.assertLess(cost_of("v3", 68), 100e3)

    def test_the_start_list_comes_in_one_request_and_a_download_resumes(self) -> None:
        self.start(2)
        image = self.publish("v1", app_layers(), "--record")
        *packs, start_pack, _ = self.manifest("v1", 1)["layers"]
        self.assertTrue(2.5e6 < start_pack["size"] < 5.5e6, start_pack)
        # Without the other packs of chunks, the image cannot become whole.
        blobs = self.registry.dir / "data/docker/registry/v2/blobs/sha256"
        hidden = [blobs / it["digest"][7:9] / it["digest"][7:] / "data" for it in packs[2:]]
        for path in hidden:
            path.rename(path.with_name("hidden"))

        self.engine.pull(image)
        said = self.engine.run(image, "cat /app/version /app/data1? | wc -c")
        self.assertEqual(said, "2500012\n")
        requests = [digest for digest, _ in self.registry.downloads()]
        self.assertEqual(requests.count(start_pack["digest"]), 1)
        self.assertEqual(self.snapshotter.metric("incomplete_images"), 1)

        container = self.engine.start_container(image)
        self.snapshotter.stop(signal.SIGKILL)
        for path in hidden:
            path.with_name("hidden").rename(path)
        self.assertEqual(self.engine.exec(container, CHECK), "1\n6000024\n")
        self.snapshotter.start()
        self.snapshotter.wait_until_whole()

    def test_it_runs_as_an_ordinary_image_when_its_packs_cannot_be_had(self) -> None:
        self.start(2, "--retries", "0")
        self.publish("v1", app_layers())
        manifest = self.manifest("v1")
        copy = f"{self.registry.host}/copy:v1"
        source = f"docker://{self.name('v1')}"
        insecure = ["--src-tls-verify=false", "--dest-tls-verify=false", "--preserve-digests"]
        run("skopeo", "--insecure-policy", "copy", *insecure, source, f"docker://{copy}")
        self.assertEqual(self.registry.document("copy", "v1"), manifest)
        self.engine.pull(copy)
        self.assertEqual(self.snapshotter.metric("fallbacks_total"), 1)
        self.assertEqual(self.engine.run(copy, CHECK), "1\n6000024\n")
        self.assert_all_is_freed()

        run("skopeo", "--insecure-policy", "copy", "--all", *insecure, source, f"docker://{copy}")
        self.engine.pull(copy)
        self.assertEqual(self.snapshotter.metric("layers_skipped_total"), 4)

    def test_a_marker_cannot_stand_for_the_layers_of_another_image(self) -> None:
        self.start(2)
        victim = [base_layer(), Layer().add("who", b"true").finish()]
        self.push("victim", victim)
        self.publish("published", victim)
        self.publish("other", [base_layer(), Layer().add("who", b"false").finish()])
        marker = self.manifest("other")["layers"][0]["annotations"][MARKER]
        for tag, manifest in [
            ("victim", self.registry.document("app", "victim")),
            ("published", self.manifest("published")),
        ]:
            manifest["layers"][0]["annotations"] = {MARKER: marker}
            self.registry.put_manifest("app", f"forged-{tag}", manifest)
            for name in (f"forged-{tag}", tag):
                self.engine.pull(self.name(name))
                self.assertEqual(self.engine.run(self.name(name), "cat /who"), "true")
        self.assertEqual(self.snapshotter.metric("layers_skipped_total"), 0)

    def test_an_image_that_is_built_on_it_adds_only_its_own_layer(self) -> None:
        self.start(2)
        self.engine.pull(image := self.publish("v1", app_layers()))
        insecure = ["--insecure-policy", "copy", "--src-tls-verify=false"]
        run("skopeo", *insecure, f"docker://{image}", f"oci:{self.dir}/child:v1")
        (layer := self.dir / "layer.tar").write_bytes(Layer().add("app/more", b"more").finish())
        run("umoci", "raw", "add-layer", "--image", f"{self.dir}/child:v1", layer)
        self.engine.pull(child := self.copy(f"oci:{self.dir}/child:v1", "child"))
        self.assertEqual(self.engine.run(child, "cat /app/more /app/version"), "more1\n")
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 1)

    def test_layers_that_have_lost_their_annotations_are_checked_instead(self) -> None:
        self.start(2)
        self.publish("v1", app_layers())
        manifest = self.manifest("v1")
        for layer in manifest["layers"][2:]:
            del layer["annotations"]
        self.registry.put_manifest("app", "bare", manifest)
        self.engine.pull(self.name("bare"))
        self.assertEqual(self.engine.run(self.name("bare"), CHECK), "1\n6000024\n")
        self.assertEqual(self.snapshotter.metric("layers_skipped_total"), 2)
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 0)

    def test_ctr_of_1_7_downloads_the_layers_and_converts_them(self) -> None:
        self.start(1)
        self.engine.pull(image := self.publish("v1", app_layers()))
        self.assertEqual(self.engine.run(image, CHECK), "1\n6000024\n")
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 4)

    def test_every_platform_and_every_kind_of_source_is_published(self) -> None:
        self.start(2)
        foreign = self.layout.image([Layer().add("foreign").finish()], architecture="riscv64")
        entries = [foreign, self.layout.image(app_layers())]
        source = self.layout.tag("both", self.layout.document("index", {"manifests": entries}))
        run("tar", "-cf", self.dir / "oci.tar", "-C", self.layout.dir, ".")
        self.publish("first", f"docker://{self.copy(source, 'both')}")
        again = f"docker://{self.name('first')}"
        for it in (source, f"oci-archive:{self.dir}/oci.tar"):
            self.publish("v1", it)
            self.assertEqual(*(self.registry.document("app", tag) for tag in ("v1", "first")))
        self.publish("again", again)
        self.assertEqual(*(self.manifest(tag, 1)["layers"][1:] for tag in ("again", "first")))
        entries = self.registry.document("app", "v1")["manifests"]
        found = [entry["platform"]["architecture"] for entry in entries]
        self.assertEqual(found, ["riscv64", ARCHITECTURE, "unknown", "unknown"])
        self.publish("one", source, "--platform", "linux/riscv64")
        self.assertEqual(len(self.registry.document("app", "one")["manifests"]), 2)

        (archive := self.dir / "base.tar").write_bytes(base_layer())
        saved = f"docker-archive:{self.dir}/docker.tar"
        run("skopeo", "--insecure-policy", "copy", source, saved)
        for tag, it in [("both", source), ("tar", str(archive)), ("saved", saved)]:
            for snapshotter in ("puzzlefs", "overlayfs"):
                self.engine.pull(image := self.publish(f"{tag}-out", it), snapshotter)
                self.assertEqual(self.engine.run(image, "echo hi", snapshotter=snapshotter), "hi\n")
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 0)

    def test_a_mistake_names_its_cause_and_sets_no_tag(self) -> None:
        good = self.layout.tag("good", self.layout.image(app_layers()))
        lying = self.layout.image([base_layer()], diff_ids=["sha256:" + "0" * 64])
        for source, options, cause in [
            (self.layout.tag("lying", lying), [], "diff ID|diff_id"),
            (good, ["--base", "absent"], "absent"),
            (good, ["--platform", "linux/s390x"], "s390x"),
            (good, ["--record", "--", "/absent"], "/absent"),
        ]:
            with self.assertRaisesRegex(Failed, cause):
                run(PUZZLEFS, "publish", "--plain-http", source, self.name("v1"), *options)
        self.assertEqual(list(self.registry.dir.glob("data/**/tags/*")), [])
        report = json.loads(
            run(PUZZLEFS, "publish", "--plain-http", "--json", good, self.name("v"))
        )
        self.assertGreater(report["transferred"], 12e6)
