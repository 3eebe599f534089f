"""Ordinary images under containerd."""

import json
import tarfile

from case import Case
from daemons import Failed, run
from images import Layer, app_layers, awkward_layers, base_layer, digest, listing

USER_NAMESPACE = ("--uidmap", "0:200000:65536", "--gidmap", "0:300000:65536")


class Containerd2(Case):
    version = 2

    def setUp(self) -> None:
        super().setUp()
        self.start(self.version)

    def test_layers_stack_as_with_containerds_own_snapshotter(self) -> None:
        image = self.push("v1", awkward_layers())
        self.engine.pull(image)
        self.engine.pull(image, "overlayfs")
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 5)
        self.assertEqual(self.tree(image, "puzzlefs"), self.tree(image, "overlayfs"))
        said = self.engine.run(image, "echo new >>/home/b; cat /home/b /gone/*; ls /opaque")
        self.assertEqual(said, "bnew\nagain!new\n")
        self.assert_all_is_freed()

    def test_versions_share_chunks_and_each_is_freed(self) -> None:
        old, new = self.push("v1", app_layers(1)), self.push("v2", app_layers(2))
        self.engine.pull(old)
        one = self.snapshotter.metric("store_bytes")
        self.engine.pull(new, local=True)
        self.assertLess(one, 9e6)
        self.assertLess(self.snapshotter.metric("store_bytes") - one, 300e3)
        usage = [row.split()[1] for row in self.engine.snapshots("usage", "-b").splitlines()[1:]]
        self.assertEqual(sum(6.0e6 < int(size) < 6.1e6 for size in usage), 2)

        self.engine.ctr("images", "remove", "--sync", old)
        said = self.engine.run(new, "cat /app/version; cat /app/data* | wc -c")
        self.assertEqual(said, "2\n6000024\n")
        self.assert_all_is_freed()

    def test_a_container_is_measured_compared_and_committed(self) -> None:
        image = self.push("v1", app_layers())
        self.engine.pull(image)
        name = self.engine.start_container(image)
        self.engine.exec(name, "rm /app/data3; head -c 1000000 /app/data1 >/app/new")
        size = int(self.engine.snapshots("usage", "-b", name).split()[-2])
        self.assertTrue(250e3 < size < 350e3, size)
        self.engine.ctr("tasks", "delete", "--force", name)

        diff = self.dir / "diff.tar"
        command = self.engine.command("snapshots", "--snapshotter", "puzzlefs", "diff", name)
        run("sh", "-c", f'"$@" >{diff}', "sh", *command)
        with tarfile.open(diff) as archive:
            changed = sorted(it for it in archive.getnames() if it.startswith("app/"))
        self.assertEqual(changed, ["app/.wh.data3", "app/new"])

        self.engine.snapshots("commit", "saved", name)
        point = self.dir / "saved"
        point.mkdir()
        mount = json.loads(self.engine.snapshots("view", "--mounts", "view", "saved"))[0]
        run("mount", "-t", "overlay", "-o", ",".join(mount["Options"]), "none", point)
        self.assertEqual({"app/new", "app/data4"} - listing(point).keys(), set())
        self.assertFalse((point / "app/data3").exists())

    def test_a_user_namespace_sees_the_images_owners_and_acls(self) -> None:
        image = self.push("v1", app_layers())
        self.engine.pull(image)
        script = "stat -c %u:%g / /app/private; cat /app/private; touch /app/private /app/new"
        run("chmod", "o+x", self.engine.dir / "state")
        said = self.engine.run(image, script, *USER_NAMESPACE, "--remap-labels")
        self.assertEqual(said, "0:0\n5:6\nprivate\n")
        reader = (*USER_NAMESPACE, "--remap-labels", "--user")
        self.assertEqual(self.engine.run(image, "cat /app/private", *reader, "7:7"), "private\n")
        with self.assertRaisesRegex(Failed, "Permission denied"):
            self.engine.run(image, "cat /app/private", *reader, "8:8")
        self.assert_all_is_freed()

    def test_a_layer_cannot_take_the_chain_id_of_another(self) -> None:
        true, false = (Layer().add("who", name).finish() for name in (b"true", b"false"))
        claimed = [digest(base_layer()), digest(true)]
        forged = self.layout.image([base_layer(), false], diff_ids=claimed)
        with self.assertRaisesRegex(Failed, "wrong diff id"):
            self.engine.pull(self.copy(self.layout.tag("forged", forged), "forged"))
        image = self.push("true", [base_layer(), true])
        self.engine.pull(image)
        self.assertEqual(self.engine.run(image, "cat /who"), "true")
        self.assert_all_is_freed()


class Containerd1(Containerd2):
    version = 1


class Limits(Case):
    def test_a_layer_may_link_to_a_lower_file_and_hide_the_whole_root(self) -> None:
        self.start(2)
        lower = Layer().add("one", b"one").add("old", b"old").finish()
        upper = Layer().add("two", type=tarfile.LNKTYPE, linkname="one").add(".wh.old")
        upper.add("new", type=tarfile.LNKTYPE, linkname="old")
        layers = [base_layer(), lower, upper.finish()]
        self.engine.pull(image := self.push("links", layers))
        said = self.engine.run(image, "cat /one /two /new; test ! -e /old")
        self.assertEqual(said, "oneoneold")
        layers.append(Layer().add(".wh..wh..opq").add("only").finish())
        self.engine.pull(image := self.push("hidden", layers))
        self.assertEqual(list(self.tree(image, "puzzlefs")), ["only"])

    def test_a_damaged_layer_names_its_cause_and_leaves_nothing(self) -> None:
        self.start(2)
        with self.assertRaisesRegex(Failed, "cannot convert the layer sha256:.*cut short"):
            self.engine.pull(self.push("cut", [app_layers()[1][:3_000_000]]))
        self.assert_all_is_freed()

    def test_without_our_differ_layers_are_plain_directories(self) -> None:
        self.start(1, "--containerd-root", "/nonexistent")
        self.engine.pull(image := self.push("v1", app_layers()))
        self.assertEqual(self.snapshotter.metric("store_bytes"), 0)
        self.assertEqual(self.engine.run(image, "cat /app/version; test ! -e /app/old"), "1\n")
        run("chmod", "o+x", self.engine.dir / "state")
        script = "stat -c %u /app/private; test ! -e /app/old"
        self.assertEqual(self.engine.run(image, script, *USER_NAMESPACE, "--remap-labels"), "5\n")
        self.assert_all_is_freed()
