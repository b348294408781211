pub mod addr2line;
pub mod index;
pub mod manual;
pub mod monitor;
pub mod report;
pub mod run;
pub mod sdk;
pub mod symbolize;
