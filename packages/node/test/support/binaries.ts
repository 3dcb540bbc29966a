import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"

const CACHE = Path.resolve(import.meta.dirname, "../../../../.cache/servers")
const ROOT = Path.join(CACHE, "root")

/** The Debian packages behind each program that the tests start. */
const PACKAGES = {
  memcached: ["memcached"],
  nutcracker: ["nutcracker"],
  saslpasswd2: ["sasl2-bin", "libsasl2-modules", "libsasl2-modules-db"],
  openssl: ["openssl"],
  stunnel4: ["stunnel4"]
}

export type Program = keyof typeof PACKAGES

const programs = Object.keys(PACKAGES) as Array<Program>

export const find = (program: Program): string | undefined =>
  [...(process.env.PATH ?? "").split(Path.delimiter), Path.join(ROOT, "usr/bin"), Path.join(ROOT, "usr/sbin")]
    .map((folder) => Path.join(folder, program))
    .find((path) => Fs.existsSync(path))

/** Lets unpacked programs find their unpacked libraries. */
export const environment = (): NodeJS.ProcessEnv => {
  const libraries = Fs.globSync(Path.join(ROOT, "{usr/,}lib/*-linux-*"))
  const plugins = Fs.globSync(Path.join(ROOT, "usr/lib/*/sasl2/libplain.so")).map(Path.dirname)
  return {
    ...process.env,
    LD_LIBRARY_PATH: [...libraries, process.env.LD_LIBRARY_PATH].filter(Boolean).join(":"),
    ...(plugins.length > 0 && { SASL_PATH: plugins.join(":") })
  }
}

/** What `memcached -h` prints, which tells the version and the optional parts of the build on PATH. */
export const memcachedHelp = (): string => {
  const path = find("memcached")
  return path === undefined ? "" : execFileSync(path, ["-h"], { env: environment(), encoding: "utf8" })
}

const run = (command: string, args: ReadonlyArray<string>): string =>
  execFileSync(command, args, { cwd: Path.join(CACHE, "debs"), encoding: "utf8", stdio: "pipe", timeout: 240_000 })

/** Needs no root and changes nothing outside the cache folder. */
const unpack = (packages: ReadonlyArray<string>): void => {
  for (const folder of ["lists/partial", "apt/archives/partial", "debs"])
    Fs.mkdirSync(Path.join(CACHE, folder), { recursive: true })
  const apt = ["-o", `Dir::State::Lists=${CACHE}/lists`, "-o", `Dir::Cache=${CACHE}/apt`, "-o", "Debug::NoLocking=1"]
  run("apt-get", [...apt, "update"])
  // A simulated install names the libraries that this machine lacks, whatever its release calls them.
  const plan = run("apt-get", [...apt, "--simulate", "--no-install-recommends", "--no-upgrade", "install", ...packages])
  const libraries = Array.from(plan.matchAll(/^Inst (lib\S+) \(/gm), (match) => match[1]!)
  run("apt-get", [...apt, "download", ...new Set([...packages, ...libraries])])
  for (const deb of Fs.readdirSync(Path.join(CACHE, "debs"))) run("dpkg", ["-x", deb, ROOT])
}

/** Fetches what is not on PATH. Gives one line on what to install if something is still missing. */
export const provide = (wanted: ReadonlyArray<Program> = programs): string | undefined => {
  const missing = (): Array<string> =>
    wanted.filter((program) => find(program) === undefined).flatMap((program) => PACKAGES[program])
  let why = ""
  try {
    if (missing().length > 0) unpack(missing())
  } catch (error) {
    why = ` (unpacking failed: ${String(error).split("\n")[0]})`
  }
  return missing().length === 0 ? undefined : `install the Debian packages ${missing().join(", ")}, or their like${why}`
}
