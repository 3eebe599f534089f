"""A label chooses a container's policy. The VM's suite `confining` runs the manual's story."""

from pathlib import Path

from case import Case
from daemons import PUZZLEFS, Failed, Word, run
from images import app_layers

LABEL = "containerd.io/snapshot/puzzlefs.policy"
SCRIPT = "cat /app/version /app/data1? | wc -c"


class Policies(Case):
    def start_trusting(self) -> None:
        self.key = self.dir / "key.pem"
        key = run(PUZZLEFS, "ext", "keygen", self.key).strip()
        self.start(2, "--policies", str(self.dir), "-o", f"ext_key={key}")

    def install(self, *words: Word) -> None:
        module = self.dir / "app.wasm"
        run(PUZZLEFS, "ext", "allow-list", *words, "-o", module)
        run(PUZZLEFS, "ext", "sign", "--key", self.key, module, "-o", module)

    def layers(self) -> list[Path]:
        return sorted(self.snapshotter.root.glob("mounts/*@app"))

    def test_a_record_confines_a_running_container_and_is_a_start_list(self) -> None:
        self.start_trusting()
        image = self.push("v1", app_layers())
        self.engine.pull(image)
        for name, cause in [("app", "app.wasm: no such file"), ("../app", "letters, digits")]:
            with self.assertRaisesRegex(Failed, cause):
                self.engine.run(image, "true", f"--snapshotter-label={LABEL}={name}")

        self.install("--audit")
        container = self.engine.start_container(image, f"--snapshotter-label={LABEL}=app")
        self.assertEqual(self.engine.exec(container, SCRIPT), "2500012\n")
        record = self.dir / "record"
        record.write_text(run(PUZZLEFS, "ext", "output", *self.layers()))
        self.install(record)
        run(PUZZLEFS, "ext", "reload", *self.layers())
        self.assertEqual(self.engine.exec(container, SCRIPT), "2500012\n")
        probe = "echo /app/data2*; [ -e /app/data3 ] || echo absent"
        self.assertEqual(self.engine.exec(container, probe), "/app/data2*\nabsent\n")
        self.assertEqual(self.engine.run(image, "wc -c </app/data3"), "250001\n")

        self.publish("v2", app_layers(2), "--start-list", str(record))
        packs = self.registry.document("app", "v2")["manifests"][1]["digest"]
        *_, start_pack, _ = self.registry.document("app", packs)["layers"]
        self.assertTrue(2.5e6 < start_pack["size"] < 5.5e6, start_pack)
        self.assert_all_is_freed()

    def test_a_published_image_is_recorded_too(self) -> None:
        self.start_trusting()
        self.install("--audit")
        image = self.publish("v1", app_layers())
        self.engine.pull(image)
        container = self.engine.start_container(image, f"--snapshotter-label={LABEL}=app")
        self.assertEqual(self.engine.exec(container, SCRIPT), "2500012\n")
        self.assertIn("read /app/data12\n", run(PUZZLEFS, "ext", "output", *self.layers()))
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 0)
