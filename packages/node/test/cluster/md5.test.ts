import { assert, it } from "@effect/vitest"
import { hash } from "node:crypto"
import { dice, range } from "../../../core/test/support/dice.ts"
import { md5 } from "../../src/internal/placement/md5.ts"

it("hashes keys of every length as OpenSSL does", () => {
  const { below } = dice(1)
  for (const length of range(251)) {
    for (const alphabet of [0x80, 0x80, 0x80, 0x84, 0x3000]) {
      const key = String.fromCharCode(...range(length).map(() => below(alphabet)))
      assert.strictEqual(md5(key), hash("md5", key, "buffer").readUInt32LE(0), JSON.stringify(key))
    }
  }
})
