//! Character entities, as GML and XML write them.

use quick_xml::escape::unescape;

/// HTML's names for U+00C0 to U+00FF, in order. GML prescribes them for letters outside ASCII.
const LATIN_1: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute \
    Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig \
    agrave aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde \
    ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn yuml";

/// `text` with its entities replaced. Published files have bare ampersands too, and those stay.
pub(super) fn decode(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut decoded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece
            .split_once(';')
            .and_then(|(name, rest)| Some((entity(name)?, rest)))
        {
            Some((value, rest)) => decoded.extend([&value, rest]),
            None => decoded.extend(["&", piece]),
        }
    }
    decoded
}

fn entity(name: &str) -> Option<String> {
    let latin = LATIN_1
        .split(' ')
        .zip('\u{c0}'..)
        .chain([("nbsp", ' ')])
        .find(|(known, _)| *known == name);
    match latin {
        Some((_, letter)) => Some(letter.into()),
        None => unescape(&format!("&{name};")).ok().map(Into::into),
    }
}
