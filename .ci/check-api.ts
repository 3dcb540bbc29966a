/**
 * Fails when the public API differs from its reports in `api/`, so that no export goes or narrows unnoticed. With
 * `--update` it rewrites the reports instead. It reads the built declarations, so run `tsc -b` first.
 */
import { Extractor, ExtractorConfig, ExtractorLogLevel } from "@microsoft/api-extractor"
import * as Fs from "node:fs"
import * as Path from "node:path"

const root = Path.join(import.meta.dirname, "..")
const isUpdate = process.argv.includes("--update")

/** The report starts from the index, but an application can import any module beside it. */
const checkIndex = (projectFolder: string): void => {
  const index = Fs.readFileSync(Path.join(projectFolder, "src/index.ts"), "utf8")
  for (const file of Fs.globSync("*.ts", { cwd: Path.join(projectFolder, "src") })) {
    if (file !== "index.ts" && !index.includes(`"./${file}"`))
      throw new Error(`${file} is public, so the index of ${projectFolder} must export it`)
  }
}

const matchesReport = (name: string): boolean => {
  const projectFolder = Path.join(root, "packages", name)
  checkIndex(projectFolder)
  const entryPoint = Path.join(projectFolder, "dist/index.d.ts")
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: Path.join(projectFolder, "package.json"),
    configObject: {
      projectFolder,
      mainEntryPointFilePath: entryPoint,
      newlineKind: "lf",
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: "nodenext", strict: true, skipLibCheck: true, types: ["node"] },
          files: [entryPoint]
        }
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: Path.join(import.meta.dirname, "api"),
        reportTempFolder: Path.join(root, ".cache/api"),
        // A type from internal/ that a public signature mentions is part of the API too.
        includeForgottenExports: true
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: { default: { logLevel: ExtractorLogLevel.None } },
        tsdocMessageReporting: { default: { logLevel: ExtractorLogLevel.None } }
      }
    }
  })
  return Extractor.invoke(config, {
    localBuild: isUpdate,
    printApiReportDiff: !isUpdate,
    // Its bundled compiler is older than ours, which it would remark on at every run.
    messageCallback: (message) => void (message.handled = message.logLevel === ExtractorLogLevel.Info)
  }).succeeded
}

Fs.mkdirSync(Path.join(import.meta.dirname, "api"), { recursive: true })
if (!Fs.readdirSync(Path.join(root, "packages")).map(matchesReport).every(Boolean)) {
  console.error(
    "The public API differs from its report. Whatever was released must stay, and must not narrow.\n" +
      "If the change only adds or widens, run `pnpm check-api --update` and commit .ci/api."
  )
  process.exit(1)
}
console.log(isUpdate ? "The API reports are up to date" : "The public API matches its reports")
