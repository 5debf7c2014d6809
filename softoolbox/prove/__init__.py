"""The search for evidence. A fault here can cost a proof, but cannot make a false one."""
