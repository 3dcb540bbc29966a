import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"

/** Keeps Bun and Deno from calling home. */
export const offline = { DO_NOT_TRACK: "1", DENO_NO_UPDATE_CHECK: "1" }

/** Installs a runtime such as `bun@1.3.14` from npm, unless it is in the cache, and returns its program. */
export const installRuntime = (release: string): string => {
  const [name = "", version] = release.split("@")
  const folder = Path.join(import.meta.dirname, "../.cache/runtimes", release)
  // Deno's entry in `.bin` is a script, whose child would outlive it when a check that hangs is ended.
  const program = Path.join(folder, "node_modules", name === "deno" ? "deno" : ".bin", name)
  if (Fs.existsSync(program)) return program
  Fs.mkdirSync(folder, { recursive: true })
  // The install script puts the platform's binary in place.
  const manifest = { dependencies: { [name]: version }, allowScripts: { [name]: true } }
  Fs.writeFileSync(Path.join(folder, "package.json"), JSON.stringify(manifest))
  execFileSync("npm", ["install"], { cwd: folder, stdio: ["ignore", "inherit", "inherit"] })
  return program
}
