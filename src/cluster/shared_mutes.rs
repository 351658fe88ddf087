//! Passes the mutes from the role of the alerts to every worker, whose page and metrics show them.

use std::sync::Arc;

use super::{BEAT, WorkerContext};
use crate::alert::Mutes;
use crate::feed::bus::{BusError, failed, last_on};

/// The last message of this subject has the mutes, as JSON.
const SUBJECT: &str = "jw.state.mutes";

/// Makes these the mutes that the workers show, unless they are already.
pub async fn share(worker: &WorkerContext, mutes: &Mutes) -> Result<(), BusError> {
    if latest(worker).await? == *mutes {
        return Ok(());
    }
    let json = serde_json::to_vec(mutes).expect("its keys are text");
    let stored = async { worker.jetstream.publish(SUBJECT, json.into()).await?.await };
    stored.await.map(drop).map_err(failed("share the mutes"))
}

/// Keeps this worker's view of the mutes up to date. A broker that does not answer is reported elsewhere.
pub async fn watch(worker: Arc<WorkerContext>) {
    loop {
        if let Ok(mutes) = latest(&worker).await {
            worker.output.view.health.set_mutes(mutes);
        }
        tokio::time::sleep(BEAT).await;
    }
}

async fn latest(worker: &WorkerContext) -> Result<Mutes, BusError> {
    let message = last_on(&worker.state, SUBJECT).await?;
    Ok(message.and_then(|it| serde_json::from_slice(&it.payload).ok()).unwrap_or_default())
}
