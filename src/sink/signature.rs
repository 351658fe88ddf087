//! Signs a request as Standard Webhooks do.

use aws_lc_rs::hmac::{self, HMAC_SHA256, Key};
use base64::prelude::{BASE64_STANDARD, Engine};

const KEY_BYTES: std::ops::RangeInclusive<usize> = 24..=64;

/// Several, while one replaces another.
#[derive(Debug)]
pub struct SigningKeys(Vec<Key>);

impl SigningKeys {
    /// `None` unless each word of `secrets` is `whsec_` and 24 to 64 bytes in base64.
    pub fn new(secrets: &str) -> Option<Self> {
        let key = |secret: &str| {
            let bytes = BASE64_STANDARD.decode(secret.trim_start_matches("whsec_")).ok()?;
            KEY_BYTES.contains(&bytes.len()).then(|| Key::new(HMAC_SHA256, &bytes))
        };
        secrets.split_whitespace().map(key).collect::<Option<_>>().map(Self)
    }

    /// For a try at this `second`. A dot parts what is signed, so the id may have none.
    pub(super) fn headers(&self, id: &str, second: i64, body: &str) -> [(&'static str, String); 3] {
        let id = id.replace('.', "%2E");
        let signed = format!("{id}.{second}.{body}");
        let signature =
            |key| format!("v1,{}", BASE64_STANDARD.encode(hmac::sign(key, signed.as_bytes())));
        let signatures = self.0.iter().map(signature).collect::<Vec<_>>().join(" ");
        [
            ("webhook-id", id),
            ("webhook-timestamp", second.to_string()),
            ("webhook-signature", signatures),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::SigningKeys;

    #[test]
    fn the_signature_is_that_of_the_vector() {
        let keys = SigningKeys::new("whsec_anVtcHdhdGNoLXRlc3Qtc2VjcmV0LTI0").unwrap();
        let [.., (_, signature)] = keys.headers("msg_1", 1_783_465_157, r#"{"type":"jump"}"#);
        assert_eq!(signature, "v1,4hjx2CkspdN8PL81/8IYlVASuXdTURGCuhZQkSDisKw=");
        assert!(SigningKeys::new("whsec_c2hvcnQ=").is_none() && SigningKeys::new("a b").is_none());
    }
}
