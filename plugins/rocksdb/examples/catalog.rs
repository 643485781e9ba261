//! A product catalogue whose rows and vectors change together.
//!
//!     cargo run -p kithdb-rocksdb --example catalog

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use kithdb_rocksdb::kithdb::{Batch, Metric, Schema, Search};
use kithdb_rocksdb::rocksdb::checkpoint::Checkpoint;
use kithdb_rocksdb::rocksdb::{OptimisticTransactionDB, Options, Transaction};
use kithdb_rocksdb::{Collection, Host, Staged, column_families};
use serde_json::json;

type Db = OptimisticTransactionDB;
type Result<T> = std::result::Result<T, Box<dyn Error>>;

const DIM: usize = 256;

struct Catalog {
    host: Host<Db>,
    vectors: Collection<Db>,
}

impl Catalog {
    fn open(path: &Path) -> Result<Self> {
        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        let host =
            Host::new(Arc::new(Db::open_cf_descriptors(&options, path, column_families())?))?;
        let vectors = host.attach("products", Schema::new(DIM, Metric::Cosine))?;
        Ok(Self { host, vectors })
    }

    /// Adds a product's row and its vector to `transaction`.
    fn put(
        &self,
        transaction: &Transaction<'_, Db>,
        id: u64,
        name: &str,
        price: u32,
    ) -> Result<Staged<'_>> {
        transaction.put(id.to_be_bytes(), name)?;
        let mut changes = Batch::new();
        changes.put_with_metadata(id, &embed(name), json!({ "price": price }));
        Ok(self.vectors.stage(transaction, changes)?)
    }

    fn remove(&self, transaction: &Transaction<'_, Db>, id: u64) -> Result<Staged<'_>> {
        transaction.delete(id.to_be_bytes())?;
        let mut changes = Batch::new();
        changes.delete(id);
        Ok(self.vectors.stage(transaction, changes)?)
    }

    /// Prints and returns the name of the best match that costs at most `budget`.
    fn find(&self, words: &str, budget: u32) -> Result<String> {
        let search = Search::top(1).filter(format!("price <= {budget}").parse()?);
        let hits = self.vectors.search(&embed(words), &search)?;
        let id = hits.first().and_then(|hit| hit.key.as_int()).ok_or("nothing is that cheap")?;
        let row = self.host.db().get(id.to_be_bytes())?.ok_or("a vector has no row")?;
        let name = String::from_utf8(row)?;
        println!("  {words:?} for at most {budget}: {name}");
        Ok(name)
    }
}

/// Counts a text's runs of three letters. A real catalogue would use an embedding model.
fn embed(text: &str) -> Vec<f32> {
    let mut vector = vec![0.0; DIM];
    for run in format!(" {} ", text.to_lowercase()).as_bytes().windows(3) {
        vector[run.iter().fold(0, |hash, &byte| hash * 31 + usize::from(byte)) % DIM] += 1.0;
    }
    vector
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let catalog = Catalog::open(&folder.path().join("shop"))?;
    let db = catalog.host.db();

    println!("Four products go in, in one transaction.");
    let (transaction, mut staged) = (db.transaction(), Staged::default());
    let stock = [("Copper kettle", 90), ("Plastic kettle", 15), ("Wool socks", 9), ("Teapot", 25)];
    for (id, (name, price)) in (1..).zip(stock) {
        staged = staged.and(catalog.put(&transaction, id, name, price)?);
    }
    catalog.host.commit(transaction, staged)?;
    assert_eq!(catalog.find("copper kettles", 100)?, "Copper kettle");
    assert_eq!(catalog.find("copper kettles", 50)?, "Plastic kettle");
    Checkpoint::new(db)?.create_checkpoint(folder.path().join("yesterday"))?;

    println!("A transaction that is rolled back leaves neither row nor vector.");
    let transaction = db.transaction();
    drop(catalog.put(&transaction, 5, "Cheap copper kettle", 20)?);
    transaction.rollback()?;
    assert_eq!(catalog.find("copper kettles", 50)?, "Plastic kettle");

    println!("One product is withdrawn, and another takes its place.");
    let transaction = db.transaction();
    let staged =
        catalog.remove(&transaction, 2)?.and(catalog.put(&transaction, 6, "Steel kettle", 30)?);
    catalog.host.commit(transaction, staged)?;
    assert_eq!(catalog.find("kettle", 50)?, "Steel kettle");

    let restored = Catalog::open(&folder.path().join("yesterday"))?;
    println!(
        "A checkpoint from before that has its own answer ({:?}).",
        restored.vectors.opening()
    );
    assert_eq!(restored.find("kettle", 50)?, "Plastic kettle");
    Ok(())
}

#[test]
fn it_runs() -> Result<()> {
    main()
}
