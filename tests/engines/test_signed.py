"""A snapshotter that takes only signed images."""

import json
import os

from case import Case
from daemons import PUZZLEFS, Failed, Word, run
from images import Layer, base_layer

# Each signs in its own format, and uses no service but the registry.
OFFLINE = {2: ["--tlog-upload=false"], 3: ["--signing-config=services", "--trusted-root=roots"]}
# Without these, which list nothing, cosign 3 would ask Sigstore's servers for them.
EMPTY = {"services": "signingconfig.v0.2+json", "roots": "trustedroot+json;version=0.1"}


def layers(version: str) -> list[bytes]:
    return [base_layer(), Layer().add("version", version.encode()).finish()]


class Signed(Case):
    def cosign(self, version: int, *words: Word) -> None:
        program = f"{os.environ[f'COSIGN_{version}']}/usr/bin/cosign"
        run(program, *words, cwd=self.dir, env=os.environ | {"COSIGN_PASSWORD": ""})

    def cosign_sign(self, version: int, image: str) -> None:
        for file, kind in EMPTY.items():
            document = {"mediaType": f"application/vnd.dev.sigstore.{kind}"}
            (self.dir / file).write_text(json.dumps(document))
        flags = [*OFFLINE[version], "--yes", "--allow-http-registry"]
        self.cosign(version, "sign", *flags, "--key", "cosign.key", image)

    def assert_refused(self, image: str, reason: str, local: bool = False) -> None:
        with self.assertRaisesRegex(Failed, f"only signed images are taken: .*{reason}"):
            self.engine.pull(image, local=local)

    def test_with_cosign_in_either_format(self) -> None:
        self.cosign(2, "generate-key-pair")
        self.start(2, "--cosign-key", str(self.dir / "cosign.pub"))
        ordinary, published = self.push("v1", layers("1")), self.publish("v2", layers("2"))
        for version, image in [(2, ordinary), (3, published)]:
            self.assert_refused(image, "it has no cosign signature")
            self.cosign_sign(version, image)
            self.engine.pull(image)
            self.assertEqual(self.engine.run(image, "cat /version"), image[-1])
        self.assertEqual(self.snapshotter.metric("layers_skipped_total"), 3)

        # Its lower layer is there already, and its own claims to be of the signed image.
        self.assert_refused(self.push("v3", layers("3")), "it has no cosign signature")
        forged = self.registry.document("app", "v3")
        forged["layers"][-1]["annotations"] = {
            "containerd.io/snapshot/cri.image-ref": ordinary,
            "containerd.io/snapshot/cri.manifest-digest": self.digest_of("v1"),
        }
        self.registry.put_manifest("app", "v4", forged)
        self.assert_refused(self.name("v4"), "")
        self.assert_refused(self.name("v4"), "", local=True)
        self.assert_all_is_freed()

    def digest_of(self, tag: str) -> str:
        options = ["--tls-verify=false", "--format={{.Digest}}", f"docker://{self.name(tag)}"]
        return run("skopeo", "--insecure-policy", "inspect", *options).strip()

    def test_with_image_key(self) -> None:
        ours, other = self.dir / "ours.pem", self.dir / "other.pem"
        run(PUZZLEFS, "keygen", other)
        self.start(2, "-o", f"image_key={run(PUZZLEFS, 'keygen', ours).strip()}")
        self.assert_refused(self.push("plain", layers("0")), "not from `puzzlefs publish --sign`")
        self.assert_refused(self.publish("bare", layers("0")), "it is not signed")
        self.assert_refused(self.publish("v0", layers("0"), f"--sign={other}"), "no trusted key")

        signed = self.publish("v1", layers("1"), f"--sign={ours}")
        self.assert_refused(self.copy(f"docker://{signed}", "v2"), "another name")
        self.engine.pull(signed)
        self.snapshotter.wait_until_whole()
        self.assertEqual(self.engine.run(signed, "cat /version"), "1")
        # A mount of its own, from the store.
        mapped = ["--uidmap=0:200000:65536", "--gidmap=0:300000:65536", "--remap-labels"]
        self.assertEqual(self.engine.run(signed, "cat /version", *mapped), "1")
        self.assert_all_is_freed()
