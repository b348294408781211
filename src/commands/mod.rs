pub mod manual;
pub mod report;
pub mod run;
