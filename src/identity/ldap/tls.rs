//! Trusts the certificates of `auth.ldap.ca_file` as OpenLDAP's library does, and therefore Apache.
//!
//! The web's rules are stricter in two ways that many directories do not meet: a self-signed
//! certificate that calls itself a CA cannot be a server's, and a common name does not name a host.

use crate::base::stamp::SourceFiles;
use crate::base::text;
use anyhow::{Context, Result, anyhow, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use std::path::Path;
use std::sync::Arc;
use x509_parser::nom::Parser;
use x509_parser::oid_registry::OID_X509_EXT_SUBJECT_ALT_NAME;
use x509_parser::prelude::{X509Certificate, X509CertificateParser};

#[derive(Debug)]
struct CaFileVerifier {
    certificates: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

pub fn client_config(file: &Path) -> Result<Arc<ClientConfig>> {
    let certificates = read(file)?;
    let mut roots = RootCertStore::empty();
    for certificate in &certificates {
        roots.add(certificate.clone())?;
    }
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but costs a CGI start nothing")]
    let provider = ring::default_provider();
    let verifier =
        CaFileVerifier { certificates, roots, algorithms: provider.signature_verification_algorithms };
    let builder =
        ClientConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(
        builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth(),
    ))
}

/// Reads PEM, or the one DER certificate that Windows exports.
fn read(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let bytes = SourceFiles::default().read(file).context("cannot read it")?;
    if bytes.starts_with(&[0x30, 0x82]) {
        return Ok(vec![bytes.into()]);
    }
    let text = text::decode(bytes)?;
    let certificates: Vec<_> = CertificateDer::pem_slice_iter(&text)
        .collect::<Result<_, _>>()
        .map_err(|error| anyhow!("not PEM: {error}"))?;
    ensure!(!certificates.is_empty(), "there is no PEM certificate in it");
    Ok(certificates)
}

impl ServerCertVerifier for CaFileVerifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let mut parser = X509CertificateParser::new().with_deep_parse_extensions(false);
        let (_, fields) = parser.parse(own).map_err(|_| CertificateError::BadEncoding)?;
        if fields.version().0 < 2 {
            return Err(Error::General(
                "the server's certificate is of X.509 version 1; issue it again with a subjectAltName".into(),
            ));
        }
        let parsed = ParsedCertificate::try_from(own)?;
        if self.certificates.contains(own) {
            check_dates(&fields, now)?;
        } else {
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.roots,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        }
        if !is_named_by_common_name(&fields, host) {
            verify_server_name(&parsed, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn check_dates(certificate: &X509Certificate, now: UnixTime) -> Result<(), CertificateError> {
    let (validity, now) = (certificate.validity(), now.as_secs().cast_signed());
    if now < validity.not_before.timestamp() {
        return Err(CertificateError::NotValidYet);
    }
    if now > validity.not_after.timestamp() {
        return Err(CertificateError::Expired);
    }
    Ok(())
}

/// The common name counts only where there is no subject alternative name (RFC 6125, section 6.4.4).
fn is_named_by_common_name(certificate: &X509Certificate, host: &ServerName) -> bool {
    if certificate.extensions().iter().any(|extension| extension.oid == OID_X509_EXT_SUBJECT_ALT_NAME) {
        return false;
    }
    let name = certificate.subject().iter_common_name().last().and_then(|name| name.as_str().ok());
    name.is_some_and(|name| name.eq_ignore_ascii_case(&host.to_str()))
}
