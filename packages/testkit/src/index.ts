export * as TestMemcached from "./TestMemcached.ts"
