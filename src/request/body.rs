//! A request's body, inflated and bounded.

use flate2::bufread::GzDecoder;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Take};

/// Gzip may add this much for its header and block headers, beyond an eighth of the data.
const GZIP_OVERHEAD: u64 = 1 << 20;

/// Reading it reaches the end only if the whole request arrived. It fails with `FileTooLarge` past
/// the limit and with `InvalidData` on broken gzip.
pub struct Body<R> {
    decoder: Decoder<R>,
    room: u64,
}

enum Decoder<R> {
    Plain(R),
    Gzip(Box<GzDecoder<BufReader<Take<R>>>>),
}

fn broken_gzip() -> io::Error {
    // -3 is zlib's code for corrupt data.
    io::Error::new(ErrorKind::InvalidData, "zlib error inflating request, result -3")
}

fn too_large() -> io::Error {
    io::Error::new(ErrorKind::FileTooLarge, "the request body is too large")
}

impl<R: Read> Body<R> {
    /// `limit` counts inflated bytes.
    pub fn new(source: R, gzipped: bool, limit: u64) -> io::Result<Self> {
        if !gzipped {
            return Ok(Self { decoder: Decoder::Plain(source), room: limit });
        }
        // Empty blocks inflate to nothing, so what is sent needs a bound of its own.
        let sent = limit.saturating_add(limit / 8 + GZIP_OVERHEAD);
        let mut source = BufReader::new(source.take(sent));
        if source.fill_buf()?.first().is_some_and(|first| *first != 0x1f) {
            return Err(broken_gzip());
        }
        Ok(Self { decoder: Decoder::Gzip(new_decoder(source)), room: limit })
    }

    pub fn source(&mut self) -> &mut R {
        match &mut self.decoder {
            Decoder::Plain(source) => source,
            Decoder::Gzip(decoder) => decoder.get_mut().get_mut().get_mut(),
        }
    }
}

impl<R: Read> Read for Body<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.decoder {
            Decoder::Plain(source) => source.read(buffer)?,
            Decoder::Gzip(decoder) => inflate(decoder, buffer)?,
        };
        self.room = self.room.checked_sub(count as u64).ok_or_else(too_large)?;
        Ok(count)
    }
}

/// The decoder is built on the stack, which would cost each request's thread 50 KiB if this were
/// inlined.
#[inline(never)]
fn new_decoder<R: BufRead>(source: R) -> Box<GzDecoder<R>> {
    Box::new(GzDecoder::new(source))
}

fn inflate<R: Read>(decoder: &mut GzDecoder<BufReader<Take<R>>>, buffer: &mut [u8]) -> io::Result<usize> {
    let result = decoder.read(buffer);
    if matches!(result, Ok(0)) && !buffer.is_empty() {
        // Git ignores what follows the stream, but a request that is cut off there is still cut off.
        io::copy(decoder.get_mut(), &mut io::sink())?;
    }
    if decoder.get_ref().get_ref().limit() == 0 {
        return Err(too_large());
    }
    result.map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => {
            io::Error::new(ErrorKind::InvalidData, "request ended in the middle of the gzip stream")
        }
        ErrorKind::InvalidInput | ErrorKind::InvalidData => broken_gzip(),
        _ => error,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use flate2::{Compression, read::GzEncoder};

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut gzipped = Vec::new();
        GzEncoder::new(bytes, Compression::fast()).read_to_end(&mut gzipped).unwrap();
        gzipped
    }

    fn read_all(sent: &[u8], gzipped: bool, limit: u64) -> Result<usize, ErrorKind> {
        let read = Body::new(sent, gzipped, limit).and_then(|mut body| body.read_to_end(&mut Vec::new()));
        read.map_err(|error| error.kind())
    }

    #[test]
    fn the_limit_counts_inflated_bytes() {
        let sent = gzip(&[0; 5000]);
        assert_eq!(read_all(&sent, true, 5000), Ok(5000));
        assert_eq!(read_all(&sent, true, 4999), Err(ErrorKind::FileTooLarge));
        assert_eq!(read_all(&[0; 5000], false, 4999), Err(ErrorKind::FileTooLarge));
    }

    #[test]
    fn gzip_that_is_cut_off_anywhere_is_an_error() {
        let sent = gzip(b"0009done\n");
        for length in 1..sent.len() {
            assert_eq!(read_all(&sent[..length], true, 100), Err(ErrorKind::InvalidData), "{length}");
        }
    }
}
