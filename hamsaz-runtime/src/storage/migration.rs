//! Brings a directory of an earlier format up to date.

use redb::Database;

use super::StorageError;
use super::error::from_redb;
use super::rows::{GROUP_TABLE, NODE_TABLE, RowKey, Rows};
use crate::format::disk::Owner;
use crate::format::encoding;

/// Format 1 had one table, and no groups. Its rows, its snapshot and the writes in its write-ahead
/// file are all readable as they are, so the table just becomes that of the first group.
///
/// This is one transaction. A crash leaves either format, whole.
pub fn from_format_1(database: &Database, owner: &Owner, writes: u64) -> Result<(), StorageError> {
    let transaction = database.begin_write().map_err(from_redb)?;
    transaction.rename_table(NODE_TABLE, GROUP_TABLE).map_err(from_redb)?;
    let mut group = Rows(transaction.open_table(GROUP_TABLE).map_err(from_redb)?);
    group.delete(RowKey::OWNER, RowKey::OWNER)?;
    group.delete(RowKey::WRITES, RowKey::WRITES)?;
    // The version stays in the same table and row, where the earlier release finds and refuses it.
    let mut node = Rows(transaction.open_table(NODE_TABLE).map_err(from_redb)?);
    node.put(RowKey::OWNER, encoding::encode(&(2_u32, owner)))?;
    node.put(RowKey::WRITES, encoding::encode(&writes))?;
    drop((group, node));
    transaction.commit().map_err(from_redb)
}
