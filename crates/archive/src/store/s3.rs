//! Objects in an S3 bucket. The server must honour `If-None-Match`.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::path::Path as Key;
use object_store::prefix::PrefixStore;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, RetryConfig, WriteMultipart};
use tempfile::NamedTempFile;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use super::Store;
use crate::error::{Error, Result};

/// A larger object is uploaded in parts of this size.
const PART_BYTES: usize = 8 << 20;
const RETRY_TIME: Duration = Duration::from_secs(10);
/// With none of these, the client would ask the machine's metadata service, a host that nobody named.
const CREDENTIALS: [&[&str]; 5] = [
    &["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"],
    &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
    &["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
    &["AWS_METADATA_ENDPOINT"],
];

pub struct S3 {
    client: Arc<dyn ObjectStore>,
    runtime: Handle,
    /// Dropping it ends the runtime's thread.
    _running: oneshot::Sender<()>,
}

fn check_credentials(is_set: impl Fn(&str) -> bool) -> Result<()> {
    if CREDENTIALS.iter().any(|names| names.iter().all(|name| is_set(name))) {
        return Ok(());
    }
    let remedy = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_METADATA_ENDPOINT to use the machine's role";
    Err(Error::Refused(format!("an archive on S3 needs credentials: {remedy}")))
}

impl S3 {
    pub fn connect(bucket: &str, prefix: &str) -> Result<Self> {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        check_credentials(|name| variable(name).is_some())?;
        #[expect(deprecated, reason = "it is the provider that the rest of the program uses")]
        let _ = tokio_rustls::rustls::crypto::ring::default_provider().install_default();

        let retry = RetryConfig { max_retries: 3, retry_timeout: RETRY_TIME, ..RetryConfig::default() };
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
        let mut endpoints =
            ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].into_iter().filter_map(variable);
        if endpoints.any(|url| url.starts_with("http://")) {
            builder = builder.with_allow_http(true);
        }
        let client = builder.build().map_err(|error| Error::Refused(format!("the S3 settings are wrong: {error}")))?;

        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (handle, (_running, stopped)) = (runtime.handle().clone(), oneshot::channel());
        std::thread::Builder::new().name("s3".into()).spawn(move || runtime.block_on(stopped))?;
        Ok(Self { client: Arc::new(PrefixStore::new(client, prefix)), runtime: handle, _running })
    }

    fn call<T: Send + 'static, F>(&self, name: &str, work: impl FnOnce(Arc<dyn ObjectStore>, Key) -> F) -> Result<T>
    where
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let (work, (sender, outcome)) = (work(self.client.clone(), name.into()), mpsc::channel());
        self.runtime.spawn(async move { drop(sender.send(work.await)) });
        outcome.recv().map_err(|error| Error::store(name, error))?.map_err(|error| match error {
            object_store::Error::NotFound { .. } => Error::Missing(name.into()),
            error => Error::store(name, error),
        })
    }
}

impl Store for S3 {
    fn scratch(&self) -> Result<NamedTempFile> {
        Ok(NamedTempFile::new()?)
    }

    fn put(&self, name: &str, file: &Path) -> Result<()> {
        let file = File::open(file)?;
        let next_part = || {
            let mut part = Vec::new();
            (&file).take(PART_BYTES as u64).read_to_end(&mut part).map(|_| part)
        };
        let mut part = next_part()?;
        if part.len() < PART_BYTES {
            return self.call(name, async |client, key| client.put(&key, part.into()).await.map(drop));
        }
        let upload = self.call(name, async |client, key| client.put_multipart(&key).await)?;
        let mut upload = WriteMultipart::new_with_chunk_size(upload, PART_BYTES);
        while !part.is_empty() {
            upload = self.call(name, async move |_, _| {
                upload.wait_for_capacity(2).await?;
                upload.put(part.into());
                Ok(upload)
            })?;
            part = next_part()?;
        }
        self.call(name, async |_, _| upload.finish().await.map(drop))
    }

    fn create(&self, name: &str, bytes: &[u8]) -> Result<bool> {
        let bytes = bytes.to_vec();
        self.call(name, async |client, key| match client.put_opts(&key, bytes.into(), PutMode::Create.into()).await {
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            outcome => outcome.map(|_| true),
        })
    }

    fn get(&self, name: &str, range: Option<Range<u64>>) -> Result<Bytes> {
        self.call(name, async |client, key| match range {
            Some(range) => client.get_range(&key, range).await,
            None => client.get(&key).await?.bytes().await,
        })
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.call(folder, async |client, key| {
            client.list(Some(&key)).map_ok(|object| object.location.to_string()).try_collect().await
        })
    }

    fn delete(&self, name: &str) -> Result<()> {
        match self.call(name, async |client, key| client.delete(&key).await) {
            Err(Error::Missing(_)) => Ok(()),
            outcome => outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_looked_up_only_where_the_operator_said() {
        let accepts = |set: &[&str]| check_credentials(|name| set.contains(&name)).is_ok();
        assert!(!accepts(&[]));
        assert!(!accepts(&["AWS_ROLE_ARN", "AWS_CONTAINER_CREDENTIALS_FULL_URI"]));
        assert!(accepts(&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]));
    }
}
