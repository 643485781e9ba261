// Fills a table through better-sqlite3, and prints the hits of one search.

const assert = require("node:assert");
const Database = require("better-sqlite3");

const [extension, file] = process.argv.slice(2);
const db = new Database(file);
db.loadExtension(extension);
db.pragma("journal_mode = WAL");
db.exec("CREATE VIRTUAL TABLE notes USING kithdb(embedding float[2], odd boolean)");

// It binds every number as a float, and the table takes those that are whole.
const insert = db.prepare("INSERT INTO notes(rowid, embedding, odd) VALUES (?, ?, ?)");
const fill = db.transaction((first, end, fails) => {
  for (let row = first; row < end; row++) insert.run(row, new Float32Array([row, 0]), row % 2);
  if (fails) throw new Error("undone");
});
fill(0, 1000, false);
assert.throws(() => fill(1000, 1100, true), /undone/);
assert.throws(() => insert.run(5, "[1, 2]", 0), { code: "SQLITE_CONSTRAINT_PRIMARYKEY" });

const search = db.prepare("SELECT rowid, distance FROM notes WHERE embedding MATCH ? AND k = ? AND odd = ?");
console.log(JSON.stringify(search.all(new Float32Array([7.25, 0]), 2, 1)));
db.close();
