/**
 * Installs the packages into an empty folder, then type-checks a program there and runs it against memcached.
 * The route is `tarballs` by default; `git-npm` and `git-pnpm` install the last commit.
 */
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { pathToFileURL } from "node:url"
import { provide } from "../packages/node/test/support/binaries.ts"
import { startMemcached, tempFolder } from "../packages/node/test/support/processes.ts"

const NAMES = ["core", "node", "testkit"]
const PROGRAM = `
import { BaseClient, type PoolingReadRepair } from "@effect-memcached/core"
import { ForeignCodec } from "@effect-memcached/node"
import * as NodeMemcached from "@effect-memcached/node/NodeMemcached"
import { TestMemcached } from "@effect-memcached/testkit"
import { Effect, Option, Schema } from "effect"
import * as Assert from "node:assert"

const count = BaseClient.BaseClient.use((client) => client.incr("installed", 1, { initial: 41 }).pipe(Effect.repeat({ times: 1 })))
for (const layer of [NodeMemcached.layerConfig(), TestMemcached.layer()]) {
  Assert.deepEqual(await Effect.runPromise(Effect.provide(count, layer)), Option.some(42n))
}

// It needs a dependency of the node package, which each route must install.
Assert.deepEqual(ForeignCodec.php(Schema.Null).encode(null), { value: "N;", flags: 4 })

export const refusedByTheTypes = (replicas: PoolingReadRepair.PoolingReadRepair["Service"]) => [
  // @ts-expect-error Replicas have no CAS.
  replicas.withStrings.checkAndSet,
  // @ts-expect-error A TTL needs a unit.
  replicas.withStrings.set("key", "value", { ttl: 60 }),
  // @ts-expect-error A string is no list of keys.
  replicas.getMany("key")
]
`

const root = Path.join(import.meta.dirname, "..")
const folder = tempFolder()
const run = (command: string, args: ReadonlyArray<string>, cwd = folder, env = {}): void =>
  void execFileSync(command, args, { cwd, env: { ...process.env, ...env }, stdio: ["ignore", "inherit", "inherit"] })

const others = ["effect@4.2", "@types/node@24"]
const url = `git+${pathToFileURL(root)}`
const routes: Record<string, () => void> = {
  tarballs: () => {
    run(
      "npx",
      ["-y", "pnpm@12", "--filter", "./packages/*", "--reporter=silent", "pack", "--pack-destination", folder],
      root
    )
    const tarballs = Fs.globSync(Path.join(folder, "*.tgz"))
    for (const tarball of tarballs)
      run(Path.join(import.meta.dirname, "node_modules/.bin/publint"), ["--strict", tarball])
    run("npm", ["install", ...others, ...tarballs])
  },
  "git-npm": () => run("npm", ["install", ...others, url]),
  "git-pnpm": () => {
    const allowed = NAMES.map((name) => `  "@effect-memcached/${name}@${url}": true\n`).join("")
    Fs.writeFileSync(Path.join(folder, "pnpm-workspace.yaml"), `allowBuilds:\n${allowed}`)
    run("npx", ["-y", "pnpm@12", "add", ...others, ...NAMES.map((name) => `${url}#path:/packages/${name}`)])
  }
}

const route = process.argv[2] ?? "tarballs"
const install = routes[route]
if (install === undefined) throw new Error(`The routes are: ${Object.keys(routes).join(", ")}`)
const advice = provide(["memcached"])
if (advice !== undefined) throw new Error(`To check the packages, ${advice}.`)

Fs.writeFileSync(Path.join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }))
Fs.writeFileSync(Path.join(folder, "main.ts"), PROGRAM)
install()
run("tsc", ["--strict", "--skipLibCheck", "--module", "nodenext", "--types", "node", "main.ts"])
const server = await startMemcached()
run("node", ["main.js"], folder, { MEMCACHED_SERVERS: server.address })
await server.stop()
console.log(`The packages install and work by the route "${route}"`)
