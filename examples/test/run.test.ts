import { assert, describe, it } from "@effect/vitest"
import { execFile, spawn } from "node:child_process"
import { once } from "node:events"
import * as Path from "node:path"
import { promisify } from "node:util"
import { beforeAll, onTestFinished } from "vitest"
import { has } from "../../packages/node/test/support/fixtures.ts"
import { freePort, startMemcached } from "../../packages/node/test/support/processes.ts"

const command = (file) => ["--conditions=effect-memcached-source", Path.join(import.meta.dirname, "..", file)]

for (const isReal of [false, true]) {
  describe.skipIf(isReal && !has("memcached"))(isReal ? "on memcached" : "in memory", () => {
    const env = {}
    beforeAll(async () => void (isReal && Object.assign(env, { MEMCACHED_SERVERS: (await startMemcached()).address })))

    it.each([
      [
        "demo.ts",
        new RegExp(
          `${isReal ? "real servers in" : "in memory"}.*Stored.*Exists.*NotFound.*visits: 2.*user:2.*user:3: CodecError`,
          "s"
        )
      ],
      ["update.ts", /10 of 25/],
      ["twemcache.ts", /shipped refused.*delivered, at version 3/s],
      ["conditions.ts", /matched: 1\n.*first worker owns.*second worker is too late/s],
      ["plainAsync.ts", /render 1<.*render 1</],
      ...(isReal ? [] : [["replicas.ts", /replica: hello/]])
    ])("%s", async (file, expected) =>
      assert.match((await promisify(execFile)(process.execPath, command(file), { env })).stdout, expected)
    )

    it("http/main.ts", async () => {
      const port = await freePort()
      const service = spawn(process.execPath, command("http/main.ts"), { env: { ...env, PORT: String(port) } })
      onTestFinished(() => void service.kill())
      for (let output = ""; !output.includes("Listening");) output += await once(service.stdout, "data")
      assert.deepStrictEqual(await (await fetch(`http://127.0.0.1:${port}/products/7`)).json(), {
        id: "7",
        category: "tea",
        price: 5
      })
    })
  })
}
