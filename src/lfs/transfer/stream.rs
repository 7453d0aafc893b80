//! The messages of `git-lfs-transfer`, in packet lines: a command, its `name=value` arguments, perhaps a
//! delimiter and a body, and a flush.

use crate::git::pktline::{self, Packet, protocol_error};
use bstr::ByteSlice;
use std::io::{self, Read};

/// git-lfs sends up to five arguments.
const MAX_ARGUMENTS: usize = 32;

/// This is the part of a message before its body.
#[derive(Debug, Default)]
pub struct Message {
    pub command: Vec<u8>,
    pub arguments: Vec<Vec<u8>>,
}

impl Message {
    pub fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.arguments.iter().map(|line| line.split_once_str("=").unwrap_or((line, b"")))
    }

    pub fn argument(&self, wanted: &str) -> Option<&[u8]> {
        self.pairs().find(|(name, _)| *name == wanted.as_bytes()).map(|(_, value)| value)
    }
}

/// This splits the input into messages. Reading from it gives the body of the last message. After
/// an error, nothing more can be read.
pub struct MessageStream<R> {
    source: R,
    /// This is the last packet, of which `used` bytes have been read.
    packet: Vec<u8>,
    used: usize,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    BetweenMessages,
    InBody,
    Broken,
}

impl<R: Read> MessageStream<R> {
    pub fn new(source: R) -> Self {
        Self { source, packet: Vec::new(), used: 0, state: State::BetweenMessages }
    }

    pub fn source(&mut self) -> &mut R {
        &mut self.source
    }

    /// Reads up to the next message's body. The previous body must have been read to its end.
    pub fn next_message(&mut self) -> io::Result<Message> {
        if self.state != State::BetweenMessages {
            return Err(out_of_step());
        }
        self.state = State::Broken;
        let Packet::Data(command) = self.next_packet()? else {
            return Err(protocol_error("a message must start with a command"));
        };
        let mut message = Message { command: line(command), arguments: Vec::new() };
        self.state = loop {
            match self.next_packet()? {
                Packet::Flush => break State::BetweenMessages,
                Packet::Marker => break State::InBody,
                Packet::Data(_) if message.arguments.len() == MAX_ARGUMENTS => {
                    return Err(protocol_error(format_args!("a command may have {MAX_ARGUMENTS} arguments")));
                }
                Packet::Data(argument) => message.arguments.push(line(argument)),
            }
        };
        Ok(message)
    }

    /// Returns the next line of a body that is text, or `None` at its end.
    pub fn next_line(&mut self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.next_of_body()?.map(line))
    }

    fn next_of_body(&mut self) -> io::Result<Option<&[u8]>> {
        match self.state {
            State::BetweenMessages => return Ok(None),
            State::Broken => return Err(out_of_step()),
            State::InBody => self.state = State::Broken,
        }
        self.state = match self.next_packet()? {
            Packet::Flush => State::BetweenMessages,
            Packet::Marker => return Err(protocol_error("a message may have one delimiter")),
            Packet::Data(_) => State::InBody,
        };
        Ok((self.state == State::InBody).then(|| &self.packet[4..]))
    }

    fn next_packet(&mut self) -> io::Result<Packet<'_>> {
        self.packet.clear();
        self.used = usize::MAX;
        pktline::read(&mut self.source, &mut self.packet)
    }
}

impl<R: Read> Read for MessageStream<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.used >= self.packet.len() {
            if self.next_of_body()?.is_none() {
                return Ok(0);
            }
            self.used = 4;
        }
        let count = (&self.packet[self.used..]).read(buffer)?;
        self.used += count;
        Ok(count)
    }
}

fn out_of_step() -> io::Error {
    protocol_error("the last message did not end")
}

fn line(packet: &[u8]) -> Vec<u8> {
    packet.strip_suffix(b"\n").unwrap_or(packet).to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_ends_where_the_next_message_begins() {
        let mut stream = MessageStream::new(&b"0008put\n000aa=b=c\n00010006ab0005c00000009quit\n0000"[..]);
        assert_eq!(stream.next_message().unwrap().argument("a"), Some(&b"b=c"[..]));
        assert_eq!(io::read_to_string(&mut stream).unwrap(), "abc");
        assert_eq!(stream.next_message().unwrap().command, b"quit");
    }

    #[test]
    fn nothing_can_be_read_after_a_broken_body() {
        let mut stream = MessageStream::new(&b"0008put\n000100010009quit\n0000"[..]);
        stream.next_message().unwrap();
        assert!(stream.next_line().is_err());
        assert!(stream.next_message().is_err());
    }
}
