import { provide } from "./binaries.ts"

export const setup = (): void => {
  const advice = provide()
  if (advice === undefined) return
  if (process.env.CI === "true") throw new Error(`The real-server tests cannot run: ${advice}.`)
  console.warn(`Skipping real-server tests: ${advice}.`)
}
