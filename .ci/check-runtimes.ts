/**
 * Runs `runtime-program.ts` against memcached on several releases of Node, Bun and Deno, or on those that the arguments
 * name, such as `bun@1.3.14`. It uses the built packages, so run `tsc -b` first.
 */
import { spawnSync } from "node:child_process"
import * as Fs from "node:fs"
import { stripTypeScriptTypes } from "node:module"
import * as Path from "node:path"
import { provide } from "../packages/node/test/support/binaries.ts"
import { makeCertificate, startMemcached, tlsArgs } from "../packages/node/test/support/processes.ts"
import { installRuntime, offline } from "./runtimes.ts"

const RELEASES = ["node@20.12.2", "bun@1.2.23", "bun@1.3.14", "bun@1.5.0", "deno@2.5.7", "deno@2.7.14", "deno@2.9.6"]

const FLAGS: Record<string, ReadonlyArray<string>> = {
  bun: ["--no-install"],
  deno: ["run", "--cached-only", "--no-config", "--node-modules-dir=manual", "--allow-env", "--allow-net=127.0.0.1"]
}

const advice = provide(["memcached", "openssl"])
if (advice !== undefined) throw new Error(`To check the runtimes, ${advice}.`)

// Node 20 cannot run TypeScript.
const program = Path.join(import.meta.dirname, "../.cache/runtime-program.mjs")
Fs.mkdirSync(Path.dirname(program), { recursive: true })
Fs.writeFileSync(
  program,
  stripTypeScriptTypes(Fs.readFileSync(Path.join(import.meta.dirname, "runtime-program.ts"), "utf8"))
)

const [plain, frozen, stopped] = [await startMemcached(), await startMemcached(), await startMemcached()]
frozen.freeze()
await stopped.stop()

const certifiedAs = async (names: string) => {
  const certificate = makeCertificate(names)
  const { port } = await startMemcached(tlsArgs(certificate))
  return (host: string) => ({ servers: `${host}:${port}`, tls: { ca: certificate.cert } })
}
const forAddress = await certifiedAs("IP:127.0.0.1")
const forNames = await certifiedAs("DNS:localhost,DNS:cache.test")

const WORKS = /^works$/
// Deno 2.5 reports any certificate that it refuses as a failed write.
const WRONG_NAME = /^ConnectionFailed.*(tls\.servername|write UNKNOWN)/
const cases: Record<string, readonly [options: object, outcome: RegExp]> = {
  TCP: [{ servers: plain.address }, WORKS],
  compression: [{ servers: plain.address, compression: true }, WORKS],
  "a server that is down": [{ servers: stopped.address, failureThreshold: 1 }, /^ConnectionFailed/],
  "a frozen server": [{ servers: frozen.address, failureThreshold: 1, timeout: 200 }, /^Timeout/],
  "TLS by address": [forAddress("127.0.0.1"), WORKS],
  "TLS by name": [forNames("cache.test"), WORKS],
  "TLS by a name with a final dot": [forNames("cache.test."), WORKS],
  "TLS by an address that is not certified": [forNames("127.0.0.1"), WRONG_NAME],
  "TLS by a name that is not certified": [forAddress("cache.test"), WRONG_NAME],
  "TLS with an unknown authority": [
    { ...forAddress("127.0.0.1"), tls: {} },
    /^ConnectionFailed.*(certificate|write UNKNOWN)/
  ]
}

let failures = 0
for (const release of process.argv.length > 2 ? process.argv.slice(2) : RELEASES) {
  const [runtime, flags = []] = [installRuntime(release), FLAGS[release.split("@")[0]!]]
  for (const [name, [options, outcome]] of Object.entries(cases)) {
    const { signal, status, stderr, stdout } = spawnSync(
      runtime,
      [...flags, program, JSON.stringify({ timeout: 5000, ...options })],
      { env: { ...process.env, ...offline }, encoding: "utf8", timeout: 10_000 }
    )
    const printed = stdout.split("\n").map((line) => line.trim())
    const isRight = status === 0 && printed.some((line) => outcome.test(line))
    if (!isRight) failures++
    const ending = signal === null ? `exit code ${status}` : "it did not exit"
    console.log(`${release}, ${name}: ${isRight ? "ok" : `FAILED, ${ending}\n${stdout}${stderr}`}`)
  }
}
// Exiting also stops the servers.
process.exit(failures === 0 ? 0 : 1)
