//! Network files for dedn: reading, generating, importing and splitting into nodes.
