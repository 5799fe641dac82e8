-- Run once, when PostgreSQL's volume is new. hobit owns its database and is no superuser.
\getenv password POSTGRES_HOBIT_PASSWORD
CREATE ROLE hobit LOGIN PASSWORD :'password';
CREATE DATABASE hobit OWNER hobit;
