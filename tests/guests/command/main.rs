//! A plain WASI program. Its behaviour is listed in ../README.md.

use std::error::Error;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, Read, Write};
use std::process::ExitCode;
use std::time::Duration;
use std::{env, thread};

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match run(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &[&str]) -> Result<(), Box<dyn Error>> {
    match *arguments {
        [] => {
            let mut input = Vec::new();
            io::stdin().read_to_end(&mut input)?;
            io::stdout().write_all(&input.to_ascii_uppercase())?;
        }
        ["args", ref rest @ ..] => rest.iter().for_each(|argument| println!("{argument}")),
        ["env"] => env::vars().for_each(|(name, value)| println!("{name}={value}")),
        ["exit", code] => {
            eprintln!("exiting with {code}");
            // `std::process::exit` would turn every failure into 1.
            wasip2::cli::exit::exit_with_code(code.parse()?);
        }
        ["copy", from, to] => println!("{}", io::copy(&mut File::open(from)?, &mut File::create(to)?)?),
        ["sleep", ms] => thread::sleep(Duration::from_millis(ms.parse()?)),
        ["spin"] => loop {
            black_box(());
        },
        ["hog"] => loop {
            black_box(vec![1_u8; 1 << 20].leak());
        },
        ["flood", bytes] => flood(bytes.parse()?, &mut io::stdout())?,
        ["flood", bytes, "stderr"] => flood(bytes.parse()?, &mut io::stderr())?,
        _ => return Err(format!("unknown arguments: {arguments:?}").into()),
    }
    Ok(io::stdout().flush()?)
}

fn flood(bytes: u64, stream: &mut impl Write) -> io::Result<()> {
    io::copy(&mut io::repeat(b'x').take(bytes), stream).map(drop)
}
